package guests

import (
	"context"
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

const driverConfig = `user = "+%d"
group = "+%d"
security_driver = "none"
stdio_handler = "file"
dynamic_ownership = 0
remember_owner = 0
namespaces = []
cgroup_controllers = []
`

// The driver runs inside virsh and keeps all its state in one folder, so no daemon is involved.
func TestVirshSave(t *testing.T) {
	long(t)
	testenv.Need(t, "virsh")
	config, dir := vmtest.Create(t, vm.Guest{NoDisk: true, Files: map[string][]byte{"/init": []byte(checksForever)}})
	root, err := os.MkdirTemp("", "virsh") // Its sockets need a short path.
	must(t, err)
	uri, console := "qemu:///embed?root="+root, filepath.Join(dir, "console")
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		_ = exec.CommandContext(ctx, "virsh", "-c", uri, "destroy", "small").Run()
		_ = os.RemoveAll(root)
	})
	must(t, os.Mkdir(root+"/etc", 0o755))
	testimage.WriteBytes(t, root+"/etc/qemu.conf", fmt.Appendf(nil, driverConfig, os.Getuid(), os.Getgid()))
	awaitCheck := func() {
		eventually(t, "the guest", func() bool {
			said, _ := os.ReadFile(console)
			if strings.Contains(string(said), "panic") {
				t.Fatalf("the guest says:\n%s", said)
			}
			return strings.Count(string(said), "/kept: OK") > 1
		})
	}
	xml := fmt.Appendf(nil, domain, config.Kernel, config.Initrd, strings.Join(config.KernelArgs, " "), console)
	testenv.Run(t, "virsh", "-c", uri, "create", testimage.WriteBytes(t, dir+"/small.xml", xml))
	awaitCheck()
	opts := compile.Options{Disk: testimage.WriteBytes(t, dir+"/disk.img", nil), Memory: dir + "/base.save"}
	testenv.Run(t, "virsh", "-c", uri, "save", "small", opts.Memory)

	out := t.TempDir()
	summary := ship(t, opts, out)
	if finding := summary.Findings[len(summary.Findings)-1]; finding.Container != "libvirt" || summary.Overlay.Sources.Dropped < 4<<20 {
		t.Errorf("%d bytes were dropped: %+v", summary.Overlay.Sources.Dropped, finding)
	}
	must(t, os.Truncate(console, 0))
	testenv.Run(t, "virsh", "-c", uri, "restore", out+"/base.save")
	awaitCheck()

	opts.BaseMemory, opts.Memory, opts.Exact = opts.Memory, dir+"/launch.save", true
	testenv.Run(t, "virsh", "-c", uri, "save", "small", opts.Memory)
	ship(t, opts, out)
	testimage.AssertEqual(t, opts.Memory, out+"/launch.save")
}
