package vm

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

// Kernel names one of Debian's kernels.
type Kernel string

// The kernels that a small guest can run.
const (
	Linux61      Kernel = "6.1-amd64"
	Linux612     Kernel = "6.12-amd64"
	Linux61ARM64 Kernel = "6.1-arm64" // the installer's, which has no disk driver
)

// Arch is the architecture that the kernel runs on.
func (k Kernel) Arch() Arch {
	if k == Linux61ARM64 {
		return ARM64
	}
	return AMD64
}

// A kernel's folder in the cache holds these two files.
const (
	kernelFile   = "vmlinuz"
	userlandFile = "userland.cpio" // busybox and the disk's modules
)

// diskModules are the modules that a virtio disk needs.
// Those that a kernel has built in have no file.
var diskModules = []string{
	"virtio", "virtio_ring", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci", "virtio_blk",
}

// fetch returns the kernel's folder in the cache, downloading it on first use.
func (k Kernel) fetch(ctx context.Context) (string, error) {
	cache, err := CacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "linux-"+string(k))
	return dir, FillOnce(ctx, dir, func(partial string) error {
		tree := filepath.Join(partial, "packages")
		kernel, userland, err := k.unpack(ctx, tree)
		if err != nil {
			return fmt.Errorf("fetching Linux %s, which needs Debian 12 after apt-get update: %w", k, err)
		}
		return errors.Join(
			os.Rename(kernel, filepath.Join(partial, kernelFile)),
			os.WriteFile(filepath.Join(partial, userlandFile), packInitramfs(userland), 0o644),
			os.RemoveAll(tree))
	})
}

// unpack downloads into tree, and returns the kernel's path there and the userland by guest path.
func (k Kernel) unpack(ctx context.Context, tree string) (kernel string, userland map[string][]byte, err error) {
	switch k {
	case Linux61:
		return unpackCloudKernel(ctx, tree, "linux-image-cloud-amd64")
	case Linux612:
		return unpackCloudKernel(ctx, tree, "linux-image-6.12-cloud-amd64")
	case Linux61ARM64:
		return unpackInstaller(ctx, tree)
	}
	return "", nil, errors.New("no such kernel")
}

var kernelDependency = regexp.MustCompile(`Depends: (linux-image-(\S+))`)

func unpackCloudKernel(ctx context.Context, tree, metapackage string) (string, map[string][]byte, error) {
	depends, err := runTool(ctx, "", "apt-cache", "depends", metapackage)
	if err != nil {
		return "", nil, err
	}
	match := kernelDependency.FindStringSubmatch(depends)
	if match == nil {
		return "", nil, fmt.Errorf("%s depends on no kernel", metapackage)
	}
	name, release := match[1], match[2]
	if err := unpackPackages(ctx, tree, name, "busybox-static"); err != nil {
		return "", nil, err
	}
	sources := map[string]string{"/bin/busybox": filepath.Join(tree, "bin/busybox")}
	for _, module := range diskModules {
		paths, err := filepath.Glob(filepath.Join(tree, "lib/modules", release, "kernel/drivers/*", module+".ko*"))
		if err != nil {
			return "", nil, err
		}
		for _, path := range paths {
			sources["/modules/"+filepath.Base(path)] = path
		}
	}
	userland := map[string][]byte{}
	for name, path := range sources {
		if userland[name], err = os.ReadFile(path); err != nil {
			return "", nil, err
		}
	}
	return filepath.Join(tree, "boot", "vmlinuz-"+release), userland, nil
}

// unpackInstaller takes only busybox and its libraries from the installer's
// initramfs, all of which would take an emulated guest long to unpack.
func unpackInstaller(ctx context.Context, tree string) (string, map[string][]byte, error) {
	if err := unpackPackages(ctx, tree, "debian-installer-12-netboot-arm64"); err != nil {
		return "", nil, err
	}
	dir := filepath.Join(tree, "usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64")
	initrd, err := os.Open(filepath.Join(dir, "initrd.gz"))
	if err != nil {
		return "", nil, err
	}
	defer initrd.Close()
	archive, err := gzip.NewReader(initrd)
	if err != nil {
		return "", nil, err
	}
	const libraries, loader = "/lib/aarch64-linux-gnu/", "ld-linux-aarch64.so.1"
	userland, err := findInInitramfs(archive, "/bin/busybox", libraries+loader, libraries+"libc.so.6", libraries+"libresolv.so.2")
	if err != nil {
		return "", nil, err
	}
	userland["/lib/"+loader] = userland[libraries+loader]
	return filepath.Join(dir, "linux"), userland, nil
}

// unpackPackages extracts Debian packages into tree without installing them. It needs no root.
func unpackPackages(ctx context.Context, tree string, names ...string) error {
	if err := os.Mkdir(tree, 0o755); err != nil {
		return err
	}
	if _, err := runToolIn(ctx, tree, "", "apt-get", append([]string{"-qq", "download"}, names...)...); err != nil {
		return err
	}
	debs, err := filepath.Glob(filepath.Join(tree, "*.deb"))
	if err != nil {
		return err
	}
	for _, deb := range debs {
		if _, err := runTool(ctx, "", "dpkg-deb", "-x", deb, tree); err != nil {
			return err
		}
	}
	return nil
}
