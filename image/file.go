package image

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"ovc.example/ovc/image/internal/layer"
)

// Options change how Open treats a file. The zero value suits untrusted input.
type Options struct {
	// Format is one of Formats. When empty, the content decides. A raw disk can
	// begin with anything, so "raw" means the file's very bytes and is never
	// refused; "raw+xz" is the same for the unpacked bytes. Any other container
	// is found inside a compressed file whether or not the compression is named.
	Format string

	// AllowOutsideBacking lets an image have backing files, data files and extents
	// outside its own folder and the folders below it. A hostile image could
	// otherwise pass off any readable file as its content.
	AllowOutsideBacking bool

	// Progress, if not nil, is told how many of a compressed file's bytes have been read.
	Progress func(stage string, done, total int64)
}

// File is an Image that is read from a file or a block device, and from the
// files that back it.
type File struct {
	content                Image
	format                 string
	backing, backingFormat string
	files                  []*rawFile // the opened file, then those that it leads to
}

// Open opens the image at path for reading. A container that it recognizes and
// cannot read is refused, with the command that converts it.
//
// A compressed file is unpacked into a sparse temporary file, which lasts until
// Close. The context bounds that step alone.
func Open(ctx context.Context, path string, opts Options) (*File, error) {
	if opts.Format != "" && !slices.Contains(Formats(), opts.Format) {
		return nil, fmt.Errorf("%s: unknown image format %q; use raw, qcow2, vmdk, vhd, vhdx or vdi", path, opts.Format)
	}
	top, err := openRaw(path)
	if err != nil {
		return nil, err
	}
	f := &File{content: top, files: []*rawFile{top}}
	opener := chainOpener{owner: f, opts: opts, caches: layer.NewCaches()}
	disk, format, err := opener.open(ctx, top, path, opts.Format)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if _, raw := disk.(*rawLayer); !raw {
		f.content = layerImage{disk}
	}
	f.format = format
	return f, nil
}

// Size implements Image.
func (f *File) Size() int64 { return f.content.Size() }

// ReadAt implements Image. It returns io.EOF only for a read that passes Size:
// a file that has shrunk since Open gives another error.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, fmt.Errorf("%s: read at negative offset %d", f.files[0].path, off)
	}
	inside := p[:min(int64(len(p)), max(0, f.Size()-off))]
	if len(inside) > 0 {
		if n, err := f.content.ReadAt(inside, off); err != nil {
			return n, err
		}
	}
	if len(inside) < len(p) {
		return len(inside), io.EOF
	}
	return len(p), nil
}

// NextData implements Image.
func (f *File) NextData(off int64) (Range, error) {
	if off >= f.Size() {
		return Range{Start: off, End: off}, nil
	}
	return f.content.NextData(max(off, 0))
}

// Format is the one of Formats in which f is read, such as "vhd" or "qcow2+xz".
// A memory file is no disk container, so its format is "raw", with its compression if any.
func (f *File) Format() string { return f.format }

// Backing is the absolute path, free of symbolic links, of the file that
// directly backs f. It is empty when there is none.
func (f *File) Backing() string { return f.backing }

// BackingFormat is the format in which f reads its Backing, or empty.
func (f *File) BackingFormat() string { return f.backingFormat }

// Paths lists every file that f reads: the path given to Open, then its
// extents or its data file, and so on for each backing file, the nearest first.
func (f *File) Paths() []string {
	paths := make([]string, len(f.files))
	for i, file := range f.files {
		paths[i] = file.path
	}
	return paths
}

// Close closes all the files of f.
func (f *File) Close() error {
	var err error
	for _, file := range f.files {
		err = errors.Join(err, file.file.Close())
	}
	return err
}
