package guests

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
)

// checksForever leaves old bytes in free pages, and then keeps reading a file in RAM.
const checksForever = `#!/bin/busybox sh
/bin/busybox --install -s /bin
seq 200000 >/kept; md5sum /kept >/sum
yes freed | head -c 8000000 >/freed; rm /freed
while md5sum -c /sum; do sleep 1; done
`

const domain = `<domain type="qemu"><name>small</name><memory unit="MiB">160</memory>
<os><type arch="x86_64" machine="pc">hvm</type><kernel>%s</kernel><initrd>%s</initrd><cmdline>%s</cmdline></os>
<devices><serial type="file"><source path="%s" append="on"/></serial><video><model type="vga"/></video>
<controller type="usb" model="none"/><memballoon model="none"/></devices></domain>`

// libvirt is a private session. Its driver runs inside virsh, with no daemon, and
// keeps all its state in one folder.
type libvirt struct {
	t   *testing.T
	dir string
}

func newLibvirt(t *testing.T) libvirt {
	t.Helper()
	testenv.Need(t, "virsh", "setpriv")
	dir, err := os.MkdirTemp("", "virsh") // Its sockets need a short path.
	must(t, err)
	l := libvirt{t, dir}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		_ = exec.CommandContext(ctx, "env", l.command("destroy", "small")...).Run()
		_ = os.RemoveAll(dir)
	})
	must(t, errors.Join(os.Mkdir(dir+"/etc", 0o777), os.Chmod(dir, 0o777), os.Chmod(dir+"/etc", 0o777)))
	testimage.WriteBytes(t, dir+"/etc/qemu.conf", []byte("stdio_handler = \"file\"\nmax_core = 0\n"))
	return l
}

// command is the arguments of env. For root the driver would be the system's, so it runs as nobody.
func (l libvirt) command(args ...string) []string {
	words := []string{"-i", "PATH=" + os.Getenv("PATH"), "HOME=" + l.dir}
	if os.Geteuid() == 0 {
		words = append(words, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups")
	}
	return append(append(words, "virsh", "-c", "qemu:///embed?root="+l.dir), args...)
}

func (l libvirt) virsh(args ...string) {
	l.t.Helper()
	testenv.Run(l.t, "env", l.command(args...)...)
}

// take copies a file to where the session can read and write it.
func (l libvirt) take(path string) string {
	l.t.Helper()
	taken := filepath.Join(l.dir, filepath.Base(path))
	testenv.Run(l.t, "install", "-m", "666", path, taken)
	return taken
}

func TestVirshSave(t *testing.T) {
	long(t)
	l := newLibvirt(t)
	config, dir := vmtest.Create(t, vm.Guest{NoDisk: true, Files: map[string][]byte{"/init": []byte(checksForever)}})
	console := l.dir + "/console"
	awaitChecks := func() {
		eventually(t, "the guest", func() bool {
			said, _ := os.ReadFile(console)
			if strings.Contains(string(said), "panic") {
				t.Fatalf("the guest says:\n%s", said)
			}
			return strings.Count(string(said), "/kept: OK") > 1
		})
	}
	xml := fmt.Appendf(nil, domain, l.take(config.Kernel), l.take(config.Initrd), strings.Join(config.KernelArgs, " "), console)
	l.virsh("create", l.take(testimage.WriteBytes(t, dir+"/small.xml", xml)))
	awaitChecks()
	opts, out := compile.Options{Disk: testimage.WriteBytes(t, dir+"/disk.img", nil), Memory: l.dir + "/base.save"}, t.TempDir()
	l.virsh("save", "small", opts.Memory)

	summary := ship(t, opts, out)
	if finding := summary.Findings[len(summary.Findings)-1]; finding.Container != "libvirt" || summary.Overlay.Sources.Dropped < 4<<20 {
		t.Errorf("%d bytes were dropped: %+v", summary.Overlay.Sources.Dropped, finding)
	}
	must(t, os.Truncate(console, 0))
	l.virsh("restore", l.take(out+"/base.save"))
	awaitChecks()

	opts.BaseMemory, opts.Memory, opts.Exact = opts.Memory, l.dir+"/launch.save", true
	l.virsh("save", "small", opts.Memory)
	ship(t, opts, out)
	testimage.AssertEqual(t, opts.Memory, out+"/launch.save")
}
