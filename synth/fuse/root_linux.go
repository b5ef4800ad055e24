package fuse

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
)

const blockSize = 4096

// rootNode is the folder. Its list of files never changes.
type rootNode struct {
	fs.Inode
	files []*fileNode
}

var _ interface {
	fs.NodeOnAdder
	fs.NodeGetattrer
	fs.NodeStatfser
	fs.NodeUnlinker
} = (*rootNode)(nil)

func newRoot(files []File, opts Options) *rootNode {
	root := new(rootNode)
	for _, f := range files {
		root.files = append(root.files, newFileNode(f, opts.OnError))
	}
	return root
}

func (r *rootNode) OnAdd(ctx context.Context) {
	for i, file := range r.files {
		identity := fs.StableAttr{Mode: syscall.S_IFREG, Ino: gofuse.FUSE_ROOT_ID + 1 + uint64(i)}
		r.AddChild(file.Name, r.NewPersistentInode(ctx, file, identity), false)
	}
}

func (*rootNode) Getattr(_ context.Context, _ fs.FileHandle, out *gofuse.AttrOut) syscall.Errno {
	out.Mode, out.Nlink = 0o500, 2
	return fs.OK
}

func (r *rootNode) Statfs(_ context.Context, out *gofuse.StatfsOut) syscall.Errno {
	out.Bsize, out.Frsize, out.NameLen, out.Files = blockSize, blockSize, maxNameLength, uint64(len(r.files))
	for _, file := range r.files {
		out.Blocks += uint64(file.size+blockSize-1) / blockSize
	}
	return fs.OK
}

// Unlink has to refuse: without it, go-fuse would drop the file.
func (*rootNode) Unlink(context.Context, string) syscall.Errno { return syscall.EPERM }
