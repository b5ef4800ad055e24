package main

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/internal/capture"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestCapturePrintsACompileLineThatWorks(t *testing.T) {
	testenv.Need(t, "qemu-system-x86_64")
	smallVM(t)
	qemu := exec.CommandContext(t.Context(), "qemu-system-x86_64", "-S", "-m", "4M", "-nodefaults", "-display", "none",
		"-machine", "memory-backend=ram", "-object", "memory-backend-file,id=ram,size=4M,share=on,mem-path=ram",
		"-drive", "file=launch.img,format=raw,if=virtio", "-drive", "file=base.img,format=raw,if=virtio", "-qmp", "unix:qmp,server=on,wait=off")
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	noError(t, qemu.Start())
	t.Cleanup(func() { _ = qemu.Wait() })
	const folder = "-it's: é"
	first := ovc(t, "capture", "--qmp", "qmp", "-o", folder)
	for start := time.Now(); strings.Contains(first.stderr, "start QEMU with") && time.Since(start) < 2*time.Minute; {
		time.Sleep(20 * time.Millisecond)
		first = ovc(t, "capture", "--qmp", "qmp", "-o", folder)
	}
	lines := strings.Split(strings.TrimSpace(first.want(t, 0, "disk2.img (4.00 MiB, virtio1)", "still paused").stdout), "\n")

	self, err := os.Executable()
	noError(t, err)
	testenv.Run(t, "bash", "-c", `ovc() { `+asCommand+`=1 "$0" "$@"; }; `+lines[len(lines)-1]+" -o captured.ovc", self)
	ovc(t, "synth", "captured.ovc", "-o", "out").want(t, 0)
	wantListing(t, "out", []string{"disk.img", "disk2.img", "mem.img", "state.bin"})
	testimage.AssertEqual(t, "launch.img", "out/disk.img")
	testimage.AssertEqual(t, "base.img", "out/disk2.img")

	ovc(t, "capture", "--qmp", "qmp", "-o", folder).want(t, exitFailed, "already exists")
	if result := decoded[capture.Result](t, ovc(t, "capture", "--qmp", "qmp", "-o", folder, "-f", "--json")); result.Running || result.Memory.Size != 4<<20 {
		t.Errorf("got %+v", result)
	}
	ovc(t, "capture", "-o", folder).want(t, exitUsage, "qmp")
}
