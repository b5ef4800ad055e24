package vm_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
)

func wantOutput(t *testing.T, guest *vm.VM, command, want string) {
	t.Helper()
	if got := vmtest.Run(t, guest, command); got != want {
		t.Errorf("`%s` printed %q, want %q", command, got, want)
	}
}

func TestResumeCopy(t *testing.T) {
	hello := vmtest.BuildProgram(t, vm.AMD64, "./testdata/hello")
	config, dir := vmtest.Create(t, vm.Guest{Files: map[string][]byte{"/bin/hello": hello}})
	guest := vmtest.Boot(t, config, dir)
	vmtest.Run(t, guest, "echo on disk >/mnt/file; sync; echo in memory >/tmp/file; cd /mnt; sleep 999 >log &")
	vmtest.Suspend(t, guest)
	if vm.CheckDisk(t.Context(), filepath.Join(dir, vm.DiskFile)) == nil {
		t.Error("a mounted disk passed as clean")
	}

	copied := filepath.Join(t.TempDir(), "it's a, copy")
	if err := vm.Copy(t.Context(), dir, copied); err != nil {
		t.Fatal(err)
	}
	guest = vmtest.Resume(t, config, copied)
	wantOutput(t, guest, "echo 3 >/proc/sys/vm/drop_caches; cat /mnt/file /tmp/file", "on disk\nin memory\n")
	wantOutput(t, guest, "hello", "hello from amd64\n")
	wantOutput(t, guest, "echo 'two'\nprintf lines # and a comment", "two\nlines")
	wantOutput(t, guest, "printf "+strings.Repeat("x", 10000)+" | wc -c", "10000\n")
	if output, status, err := guest.Exec(t.Context(), "echo no >&2; exit 7"); output != "no\n" || status != 7 || err != nil {
		t.Errorf("got %q, status %d, %v", output, status, err)
	}
	if _, err := guest.Run(t.Context(), "if"); err == nil {
		t.Error("a syntax error passed")
	}
	vmtest.PowerOffClean(t, guest, copied)
}

func TestOtherHardwareAndReboot(t *testing.T) {
	config, dir := vmtest.Create(t, vm.Guest{Kernel: vm.Linux612, MountOptions: "commit=3600"})
	extra := filepath.Join(dir, "extra")
	if err := os.WriteFile(extra, []byte(strings.Repeat("spare", 1024)), 0o644); err != nil {
		t.Fatal(err)
	}
	config.Machine, config.CPU, config.CPUs, config.Memory = "q35", vm.CPULA57, 2, 4<<30
	config.Drives = []vm.Drive{{Path: extra, ReadOnly: true}}
	config.QEMUArgs = []string{"-name", "other"}
	guest := vmtest.Boot(t, config, dir)
	wantOutput(t, guest, "uname -r | cut -d. -f1,2; grep -c la57 /proc/cpuinfo; head -c5 /dev/vdb", "6.12\n2\nspare")
	vmtest.Run(t, guest, "grep commit=3600 /proc/mounts && grep '^100000000-.* System RAM' /proc/iomem")
	if reply, err := guest.QMP(t.Context(), "query-name", ""); err != nil || !strings.Contains(string(reply), "other") {
		t.Errorf("query-name gave %s, %v", reply, err)
	}
	if _, err := guest.QMP(t.Context(), "no-such-command", ""); err == nil {
		t.Error("an unknown QMP command passed")
	}

	vmtest.Run(t, guest, "touch /mnt/kept /tmp/lost; echo 'BUG: made up' >/dev/kmsg")
	if guest.CheckKernelLog(t.Context()) == nil {
		t.Error("a BUG in dmesg passed")
	}
	if err := guest.Reboot(t.Context()); err != nil {
		t.Fatal(err)
	}
	vmtest.Run(t, guest, "test -e /mnt/kept && ! test -e /tmp/lost")
	vmtest.PowerOffClean(t, guest, dir)
}

func TestARM64(t *testing.T) {
	config, dir := vmtest.Create(t, vm.Guest{Kernel: vm.Linux61ARM64})
	guest := vmtest.Boot(t, config, dir)
	vmtest.Run(t, guest, "uname -m >/tmp/file")
	vmtest.Suspend(t, guest)
	guest = vmtest.Resume(t, config, vmtest.Copy(t, dir))
	wantOutput(t, guest, "cat /tmp/file", "aarch64\n")

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := guest.Run(ctx, "sleep 999"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a command past its deadline gave %v", err)
	}
}

func TestFailuresNameTheirCause(t *testing.T) {
	config, dir := vmtest.Create(t, vm.Guest{})
	if _, err := vm.Resume(t.Context(), config, dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("resuming a VM that never ran gave %v", err)
	}
	config.Machine = "abacus"
	if _, err := vm.Boot(t.Context(), config, dir); err == nil || !strings.Contains(err.Error(), "unsupported machine") {
		t.Errorf("an unknown machine gave %v", err)
	}
}

func TestFillOnce(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "entry")
	broken := errors.New("broken")
	if err := vm.FillOnce(t.Context(), dir, func(string) error { return broken }); !errors.Is(err, broken) {
		t.Fatalf("a failed fill gave %v", err)
	}
	var fills atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			err := vm.FillOnce(t.Context(), dir, func(partial string) error {
				fills.Add(1)
				return os.WriteFile(filepath.Join(partial, "file"), nil, 0o644)
			})
			if _, statErr := os.Stat(filepath.Join(dir, "file")); err != nil || statErr != nil {
				t.Error(err, statErr)
			}
		})
	}
	group.Wait()
	if fills.Load() != 1 {
		t.Errorf("filled %d times", fills.Load())
	}
}
