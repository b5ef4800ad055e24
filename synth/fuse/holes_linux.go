package fuse

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"golang.org/x/sys/unix"

	"ovc.example/ovc/image"
)

func (n *fileNode) Lseek(_ context.Context, _ fs.FileHandle, offset uint64, whence uint32) (uint64, syscall.Errno) {
	off := int64(offset)
	if off < 0 || off >= n.size {
		return 0, syscall.ENXIO
	}
	errno := n.call(func() error {
		for off < n.size {
			data, err := n.nextData(off)
			if err != nil {
				return err
			}
			if whence == unix.SEEK_DATA {
				off = data.Start
				break
			}
			if data.Start > off {
				break
			}
			off = data.End // The next range may begin right there.
		}
		return nil
	})
	if errno == fs.OK && whence == unix.SEEK_DATA && off == n.size {
		return 0, syscall.ENXIO
	}
	return uint64(off), errno
}

// nextData is NextData, ending at the size of the file when there is no more.
//
// The kernel does not write back mapped pages before it asks for holes, so the
// Image may still have a hole where a program has stored data. While that can be
// so, whatever the kernel may have cached counts as data.
func (n *fileNode) nextData(off int64) (image.Range, error) {
	mayBeMapped := n.writers.Load() > 0
	data, err := n.Image.NextData(off)
	if data.Len() <= 0 || data.End <= off {
		data = image.Range{Start: n.size, End: n.size}
	}
	if mayBeMapped {
		if cached := n.cached.first(off, data.Start); cached.Len() > 0 {
			return cached, err
		}
	}
	return data, err
}
