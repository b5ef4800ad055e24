package fuse

import (
	"os"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"
)

// readaheadFilter keeps the kernel's guesses from files that want none.
//
// A mount's readahead limit is not enough. QEMU advises huge pages for guest
// RAM, and for such a mapping Linux reads 4 MiB at each fault whatever the limit.
// But a readahead that fails harms nobody: the kernel then asks for the one page
// that it needs.
type readaheadFilter struct {
	gofuse.RawFileSystem
	root *rootNode
}

func (f readaheadFilter) Read(cancel <-chan struct{}, in *gofuse.ReadIn, buf []byte) (gofuse.ReadResult, gofuse.Status) {
	direct := in.Flags&syscall.O_DIRECT != 0 || in.ReadFlags&gofuse.READ_LOCKOWNER != 0
	if !direct && int(in.Size) > os.Getpagesize() {
		for _, file := range f.root.files {
			if file.StableAttr().Ino == in.NodeId && file.decline(int64(in.Offset), int64(in.Size)) {
				return nil, gofuse.EIO
			}
		}
	}
	return f.RawFileSystem.Read(cancel, in, buf)
}

// decline reports whether to fail a buffered read of several pages. It never
// declines a place twice, in case a kernel's second try is of several pages too.
func (n *fileNode) decline(off, length int64) bool {
	if !n.NoReadahead || off >= n.size || n.declined.first(off, off+1).Len() > 0 {
		return false
	}
	if n.AtHand != nil && n.AtHand(off, n.within(off, length)) {
		return false
	}
	n.declined.add(off, off+n.within(off, length))
	return true
}
