package fuse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// fileNode is one file. Locks are left to the kernel, which sees all its users.
type fileNode struct {
	fs.Inode
	File
	size    int64
	onError func(error)

	cached    *marks       // what was ever read or written
	declined  *marks       // readahead that was refused; nil without NoReadahead
	writers   atomic.Int32 // handles open for writing; a mapping keeps its handle open
	modified  atomic.Int64 // Unix nanoseconds
	lostWrite atomic.Pointer[error]

	gate   sync.RWMutex // held for reading during every call to Image and Writer
	closed bool
}

// writeHandle marks a handle that is counted in writers.
type writeHandle struct{}

var _ interface {
	fs.NodeGetattrer
	fs.NodeSetattrer
	fs.NodeOpener
	fs.NodeReleaser
	fs.NodeReader
	fs.NodeWriter
	fs.NodeFsyncer
	fs.NodeAllocater
	fs.NodeLseeker
} = (*fileNode)(nil)

func newFileNode(f File, onError func(error)) *fileNode {
	n := &fileNode{File: f, size: f.Image.Size(), onError: onError, cached: newMarks(f.Image.Size())}
	if f.NoReadahead {
		n.declined = newMarks(n.size)
	}
	n.modified.Store(time.Now().UnixNano())
	return n
}

func (n *fileNode) Getattr(_ context.Context, _ fs.FileHandle, out *gofuse.AttrOut) syscall.Errno {
	out.Mode, out.Nlink, out.Size = 0o600, 1, uint64(n.size)
	if n.Writer == nil {
		out.Mode = 0o400
	}
	out.Blksize, out.Blocks = blockSize, (out.Size+511)/512
	modified := time.Unix(0, n.modified.Load())
	out.SetTimes(&modified, &modified, &modified)
	return fs.OK
}

// Setattr accepts a truncation to the same size, and ignores new times.
func (n *fileNode) Setattr(ctx context.Context, h fs.FileHandle, in *gofuse.SetAttrIn, out *gofuse.AttrOut) syscall.Errno {
	size, resized := in.GetSize()
	if resized && size != uint64(n.size) || in.Valid&(gofuse.FATTR_MODE|gofuse.FATTR_UID|gofuse.FATTR_GID) != 0 {
		return syscall.EPERM
	}
	return n.Getattr(ctx, h, out)
}

func (n *fileNode) Open(_ context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	if flags&syscall.O_ACCMODE == syscall.O_RDONLY {
		return nil, gofuse.FOPEN_KEEP_CACHE, fs.OK
	}
	if n.Writer == nil {
		return nil, 0, syscall.EROFS
	}
	n.writers.Add(1)
	return writeHandle{}, gofuse.FOPEN_KEEP_CACHE, fs.OK
}

func (n *fileNode) Release(_ context.Context, h fs.FileHandle) syscall.Errno {
	if _, ok := h.(writeHandle); ok {
		n.writers.Add(-1)
	}
	return fs.OK
}

// within is how much of a range lies in the file.
func (n *fileNode) within(off, length int64) int64 { return max(0, min(length, n.size-off)) }

func (n *fileNode) Read(_ context.Context, _ fs.FileHandle, p []byte, off int64) (gofuse.ReadResult, syscall.Errno) {
	p = p[:n.within(off, int64(len(p)))]
	// The kernel would take a short read for the end of the file, and supply zeros.
	if errno := n.call(func() error { return n.transfer(n.Image.ReadAt, p, off) }); errno != fs.OK {
		return nil, errno
	}
	return gofuse.ReadResultData(p), fs.OK
}

func (n *fileNode) Write(_ context.Context, _ fs.FileHandle, p []byte, off int64) (uint32, syscall.Errno) {
	if p = p[:n.within(off, int64(len(p)))]; len(p) == 0 {
		return 0, syscall.ENOSPC
	}
	if errno := n.change(func() error { return n.transfer(n.Writer.WriteAt, p, off) }); errno != fs.OK {
		return 0, errno
	}
	return uint32(len(p)), fs.OK
}

func (n *fileNode) transfer(move func([]byte, int64) (int, error), p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	n.cached.add(off, off+int64(len(p)))
	moved, err := move(p, off)
	if moved == len(p) && (err == nil || errors.Is(err, io.EOF)) {
		return nil
	}
	return fmt.Errorf("%d bytes at %d: %w", len(p), off, cmp.Or(err, io.ErrUnexpectedEOF))
}

func (n *fileNode) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	if n.Writer == nil {
		return fs.OK
	}
	return n.call(n.Writer.Flush)
}

func (n *fileNode) Allocate(_ context.Context, _ fs.FileHandle, off, length uint64, mode uint32) syscall.Errno {
	inside := n.within(int64(off), int64(length))
	if inside < int64(length) && mode&unix.FALLOC_FL_KEEP_SIZE == 0 {
		return syscall.ENOSPC
	}
	switch mode &^ unix.FALLOC_FL_KEEP_SIZE {
	case 0:
		return fs.OK // A Writer has no way to set space aside.
	case unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE:
		if inside == 0 {
			return fs.OK
		}
		return n.change(func() error { return n.Writer.Zero(int64(off), inside) })
	}
	return syscall.EOPNOTSUPP
}

// change remembers a failure, since nobody may be there to hear of it when the
// kernel writes back a mapped page.
func (n *fileNode) change(do func() error) syscall.Errno {
	return n.call(func() error {
		n.modified.Store(time.Now().UnixNano())
		err := do()
		if err != nil {
			n.lostWrite.CompareAndSwap(nil, &err)
		}
		return err
	})
}

// call is the one way to Image and Writer.
func (n *fileNode) call(do func() error) syscall.Errno {
	n.gate.RLock()
	defer n.gate.RUnlock()
	if n.closed {
		return syscall.EIO
	}
	err := do()
	if err == nil {
		return fs.OK
	}
	if n.onError != nil {
		n.onError(fmt.Errorf("%s: %w", n.Name, err))
	}
	if errors.Is(err, syscall.ENOSPC) {
		return syscall.ENOSPC
	}
	return syscall.EIO
}

// close waits for the calls in progress, refuses later ones, and flushes.
func (n *fileNode) close() (err error) {
	n.gate.Lock()
	defer n.gate.Unlock()
	n.closed = true
	if n.Writer != nil {
		err = n.Writer.Flush()
	}
	if lost := n.lostWrite.Load(); lost != nil {
		err = errors.Join(*lost, err)
	}
	if err != nil {
		return fmt.Errorf("not every write to %s was saved: %w", n.Name, err)
	}
	return nil
}
