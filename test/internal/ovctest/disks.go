package ovctest

import (
	"os"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// Disks makes the ext4 disks base.img and launch.img in the current folder. The
// second also has the file /app, whose content it returns.
func Disks(t testing.TB) (application []byte) {
	t.Helper()
	files := t.TempDir()
	testimage.WriteBytes(t, files+"/system", testimage.Noise(1, 1<<20))
	testenv.Run(t, "mkfs.ext4", "-q", "-b", "4096", "-d", files, testimage.Write(t, "base.img", 16<<20, nil))
	testenv.Run(t, "cp", "base.img", "launch.img")
	application = testimage.Text(2, 300<<10)
	testenv.Run(t, "debugfs", "-w", "-R", "write "+testimage.WriteBytes(t, "app", application)+" app", "launch.img")
	Must(t, os.Remove("app"))
	return application
}
