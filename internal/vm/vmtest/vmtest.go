// Package vmtest wraps package vm for tests: an error ends the test, and so
// does a missing tool, and guests are stopped when the test ends.
package vmtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/vm"
)

// Create makes a small guest in a temporary folder.
func Create(t testing.TB, guest vm.Guest) (config vm.Config, dir string) {
	t.Helper()
	testenv.Need(t, guest.Kernel.Arch().Emulator(), "apt-get", "dpkg-deb", "sfdisk", "mkfs.ext4", "e2fsck")
	dir = t.TempDir()
	config, err := guest.Create(t.Context(), dir)
	must(t, err)
	return config, dir
}

// Boot calls vm.Boot.
func Boot(t testing.TB, config vm.Config, dir string) *vm.VM {
	t.Helper()
	guest, err := vm.Boot(t.Context(), config, dir)
	must(t, err)
	t.Cleanup(guest.Close)
	return guest
}

// Resume calls vm.Resume.
func Resume(t testing.TB, config vm.Config, dir string) *vm.VM {
	t.Helper()
	guest, err := vm.Resume(t.Context(), config, dir)
	must(t, err)
	t.Cleanup(guest.Close)
	return guest
}

// Run returns the output of a command that must succeed in the guest.
func Run(t testing.TB, guest *vm.VM, command string) string {
	t.Helper()
	output, err := guest.Run(t.Context(), command)
	must(t, err)
	return output
}

// Suspend suspends the guest.
func Suspend(t testing.TB, guest *vm.VM) {
	t.Helper()
	must(t, guest.Suspend(t.Context()))
}

// Copy copies a VM to a new temporary folder.
func Copy(t testing.TB, dir string) string {
	t.Helper()
	target := t.TempDir()
	must(t, vm.Copy(t.Context(), dir, target))
	return target
}

// PowerOffClean requires a clean dmesg, a clean shutdown and then a clean disk in dir.
func PowerOffClean(t testing.TB, guest *vm.VM, dir string) {
	t.Helper()
	must(t, guest.CheckKernelLog(t.Context()))
	must(t, guest.PowerOff(t.Context()))
	must(t, vm.CheckDisk(t.Context(), filepath.Join(dir, vm.DiskFile)))
}

// BuildProgram compiles a Go main package, named as for go build, into a static
// program for vm.Guest's Files.
func BuildProgram(t testing.TB, arch vm.Arch, pkg string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "program")
	goarch := map[vm.Arch]string{vm.AMD64: "amd64", vm.ARM64: "arm64"}[arch]
	cmd := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s", "-o", path, pkg)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+goarch, "GOAMD64=v1")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", pkg, err, output)
	}
	program, err := os.ReadFile(path)
	must(t, err)
	return program
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
