// Package fuse shows images as the files of a folder, on Linux. The files have a
// fixed size, and can be read, written, locked and mapped.
//
// A process must not map the files of a mount that it serves: a page fault would
// wait for a server that the Go runtime may have stopped.
package fuse

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"ovc.example/ovc/image"
)

const maxNameLength = 255

// Writer changes an image. Its methods are safe for concurrent use, and are only
// given ranges within the image. Programs see ENOSPC for an error that wraps
// syscall.ENOSPC, and EIO for any other.
type Writer interface {
	io.WriterAt

	// Zero makes a range read as zeros.
	Zero(off, length int64) error

	// Flush makes every change that has returned durable.
	Flush() error
}

// File is an image under the name that it has in the folder.
type File struct {
	Name string

	// Image is the content. The kernel caches it, so it must change only through
	// this mount.
	Image image.Image

	// Writer changes Image. With none, the file is read-only.
	Writer Writer

	// NoReadahead is Options.NoReadahead for this file alone. It suits guest RAM
	// that is still arriving: under QEMU, each page fault would ask for 4 MiB.
	NoReadahead bool

	// AtHand, when set, tells the ranges that cost little to read. Readahead of
	// those goes through in spite of the file's NoReadahead.
	AtHand func(off, length int64) bool
}

// Options are the settings of a mount.
type Options struct {
	// ReadOnly ignores the Writer of every file.
	ReadOnly bool

	// NoReadahead lets only the pages that programs touch reach an Image, which
	// is what a trace should hold. Sequential reads become much slower.
	NoReadahead bool

	// OnError, when set, hears of each error of an Image or a Writer. It may be
	// called concurrently.
	OnError func(error)
}

// Folder is a mounted folder.
type Folder struct {
	done chan struct{}
	err  error
}

// Mount shows files in the folder dir, to the current user alone, until ctx is
// done or someone unmounts it. The files are there when it returns. A user other
// than root needs the fusermount3 program.
//
// Reads that wait for a network should end with ctx, but writes must work until
// Wait returns: the end of a mount is when mapped pages are written back.
func Mount(ctx context.Context, dir string, files []File, opts Options) (*Folder, error) {
	files = slices.Clone(files)
	for i, f := range files {
		switch {
		case f.Name == "" || f.Name == "." || f.Name == ".." || len(f.Name) > maxNameLength || strings.ContainsAny(f.Name, "/\x00"):
			return nil, fmt.Errorf("cannot mount %s: %q cannot be the name of a file", dir, f.Name)
		case slices.ContainsFunc(files[:i], func(other File) bool { return other.Name == f.Name }):
			return nil, fmt.Errorf("cannot mount %s: two files are named %q", dir, f.Name)
		case f.Image == nil:
			return nil, fmt.Errorf("cannot mount %s: the file %q has no image", dir, f.Name)
		case opts.ReadOnly:
			files[i].Writer = nil
		}
		if opts.NoReadahead {
			files[i].NoReadahead, files[i].AtHand = true, nil
		}
	}
	serve, err := mount(dir, files, opts)
	if err != nil {
		return nil, fmt.Errorf("cannot mount %s: %w", dir, err)
	}
	folder := &Folder{done: make(chan struct{})}
	go func() {
		defer close(folder.done)
		folder.err = serve(ctx)
	}()
	return folder, nil
}

// Wait returns once the folder is unmounted and every Writer is flushed. No
// Image or Writer is called after that.
//
// A folder that is still in use is detached, after its changed pages have been
// written back; its users get errors from then on. Wait returns an error if a
// write may have been lost: if one failed, or a file is still open for writing.
func (f *Folder) Wait() error {
	<-f.done
	return f.err
}
