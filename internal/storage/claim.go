package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"time"

	"ovc.example/ovc/internal/lockfile"
)

const claimPause = 20 * time.Millisecond

// claimed is a hidden file that one holder has to itself. A holder that dies frees it.
type claimed struct {
	*os.File
	renamed bool
}

// claim waits for the file at path, and creates it if need be.
func claim(ctx context.Context, path string) (*claimed, error) {
	for {
		if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is in the way; remove it", path)
		}
		file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
		if err != nil {
			return nil, err
		}
		taken, err := lockfile.Take(file, false)
		if taken && stillAt(file, path) {
			return &claimed{File: file}, nil
		}
		if err := errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
		if err := pause(ctx, claimPause); err != nil {
			return nil, err
		}
	}
}

// stillAt is false if the last holder renamed or removed the file.
func stillAt(file fs.File, path string) bool {
	opened, err := file.Stat()
	named, errNamed := os.Lstat(path)
	return err == nil && errNamed == nil && os.SameFile(opened, named)
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(length):
		return nil
	}
}

// letGoOnWindows closes the file where an open one can be neither renamed nor
// removed. For that same reason, a next holder is safe from both.
func (c *claimed) letGoOnWindows() {
	if runtime.GOOS == "windows" {
		_ = c.Close() // What matters was synced.
	}
}

func (c *claimed) rename(to string) error {
	c.letGoOnWindows()
	err := os.Rename(c.Name(), to)
	c.renamed = err == nil
	return err
}

// release frees the file, and removes it if it is empty.
func (c *claimed) release() {
	defer c.Close()
	if info, err := c.Stat(); !c.renamed && err == nil && info.Size() == 0 {
		c.letGoOnWindows()
		_ = os.Remove(c.Name()) // The next holder will.
	}
}
