package image

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// createScratch returns a temporary file that goes when it is closed, or the process dies.
func createScratch() (*os.File, error) {
	path := filepath.Join(os.TempDir(), "ovc-unpacked-"+rand.Text())
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.FILE_FLAG_DELETE_ON_CLOSE, 0o600)
	if err != nil {
		return nil, err
	}
	// Where this fails, the file only takes more space.
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
	return file, nil
}

// scratchVariable names the folder of temporary files.
const scratchVariable = "TMP"
