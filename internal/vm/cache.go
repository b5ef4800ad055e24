package vm

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// CacheDir is where guests' kernels are kept: $OVC_TEST_CACHE, or else
// ovc-test in the user's cache folder.
func CacheDir() (string, error) {
	if dir := os.Getenv("OVC_TEST_CACHE"); dir != "" {
		return filepath.Abs(dir)
	}
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "ovc-test"), err
}

// FillOnce makes sure that the folder dir exists. If it does not, fill is given
// an empty folder, which becomes dir on success. Of several processes that ask
// at once, one fills and the others wait.
func FillOnce(ctx context.Context, dir string, fill func(partial string) error) error {
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return err
	}
	lock, err := os.OpenFile(dir+".lock", os.O_CREATE|os.O_RDONLY, 0o644)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := awaitLock(ctx, lock); err != nil {
		return fmt.Errorf("locking %s: %w", lock.Name(), err)
	}
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	partial := dir + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	if err := os.Mkdir(partial, 0o755); err != nil {
		return err
	}
	if err := fill(partial); err != nil {
		_ = os.RemoveAll(partial)
		return err
	}
	return os.Rename(partial, dir)
}

func awaitLock(ctx context.Context, f *os.File) error {
	ctx, cancel := context.WithTimeout(ctx, time.Hour)
	defer cancel()
	for {
		if locked, err := tryLock(f); locked || err != nil {
			return err
		}
		if err := pause(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
}
