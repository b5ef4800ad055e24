package vm

import (
	"cmp"
	"context"
	_ "embed"
	"maps"
	"os"
	"path/filepath"
)

//go:embed init.sh
var initScript []byte

// Guest describes a small guest that boots in seconds: a Debian kernel, busybox
// in an initramfs, and an empty ext4 partition mounted at /mnt.
type Guest struct {
	Kernel Kernel // default Linux61
	// Files are added to the initramfs as executables, by absolute path. /bin is on PATH.
	// The shell prefers a busybox applet to a program of the same name.
	Files map[string][]byte

	NoDisk       bool     // always so on ARM64
	DiskSize     int64    // default 256 MiB
	MkfsArgs     []string // for MakeDisk, after a default of 4 KiB blocks
	MountOptions string   // such as "commit=3600"
}

// Create writes the guest's disk and initramfs into dir and returns a Config to
// adjust and Boot. The Config refers to that initramfs, so dir has to outlive
// copies of the VM. The first use of a kernel downloads it to CacheDir.
func (g Guest) Create(ctx context.Context, dir string) (Config, error) {
	kernel := cmp.Or(g.Kernel, Linux61)
	cached, err := kernel.fetch(ctx)
	if err != nil {
		return Config{}, err
	}
	config := Config{
		Arch:       kernel.Arch(),
		Kernel:     filepath.Join(cached, kernelFile),
		Initrd:     filepath.Join(dir, "initrd"),
		KernelArgs: []string{"console=ttyS0", "quiet", "cryptomgr.notests", "no_timer_check"},
		Ready:      "the small guest is ready",
		NoDisk:     g.NoDisk,
	}
	if config.Arch == ARM64 {
		config.KernelArgs, config.NoDisk = []string{"console=ttyAMA0", "quiet", "cryptomgr.notests"}, true
	}
	if err := g.writeInitramfs(config.Initrd, filepath.Join(cached, userlandFile)); err != nil || config.NoDisk {
		return config, err
	}
	config.KernelArgs = append(config.KernelArgs, "mount_options="+cmp.Or(g.MountOptions, "rw"))
	mkfsArgs := append([]string{"-b", "4096"}, g.MkfsArgs...)
	return config, MakeDisk(ctx, filepath.Join(dir, DiskFile), cmp.Or(g.DiskSize, 256<<20), mkfsArgs...)
}

// writeInitramfs relies on the kernel unpacking one archive after another.
func (g Guest) writeInitramfs(path, userland string) error {
	archive, err := os.ReadFile(userland)
	if err != nil {
		return err
	}
	files := map[string][]byte{"/init": initScript}
	maps.Copy(files, g.Files)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, append(archive, packInitramfs(files)...), 0o644)
}
