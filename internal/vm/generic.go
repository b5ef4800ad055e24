package vm

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// ext4Modules are what the generic kernel needs to mount the disk.
var ext4Modules = []string{"crypto/crc32c_generic", "lib/crc16", "fs/mbcache", "fs/jbd2/jbd2", "fs/ext4/ext4"}

// FetchGeneric returns Debian's generic Linux 6.1 for x86-64, downloading it on
// first use. The cloud kernels boot faster, but silently ignore page_poison=1.
func FetchGeneric(ctx context.Context) (Kernel, error) {
	const generic Kernel = "6.1-amd64-generic"
	cache, err := CacheDir()
	if err != nil {
		return "", err
	}
	return generic, FillOnce(ctx, filepath.Join(cache, "linux-"+string(generic)), func(partial string) error {
		tree := filepath.Join(partial, "packages")
		kernel, userland, err := unpackCloudKernel(ctx, tree, "linux-image-amd64")
		if err != nil {
			return fmt.Errorf("fetching Linux %s: %w", generic, err)
		}
		release := filepath.Base(kernel)[len("vmlinuz-"):]
		for _, module := range ext4Modules {
			path := filepath.Join(tree, "lib/modules", release, "kernel", module+".ko")
			if userland["/modules/"+filepath.Base(path)], err = os.ReadFile(path); err != nil {
				return err
			}
		}
		if err := os.Rename(kernel, filepath.Join(partial, kernelFile)); err != nil {
			return err
		}
		return errors.Join(os.WriteFile(filepath.Join(partial, userlandFile), packInitramfs(userland), 0o644), os.RemoveAll(tree))
	})
}
