package image

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// readFlags keep an open from waiting forever, should the path have turned into
// a pipe since it was checked.
const readFlags = os.O_RDONLY | syscall.O_NONBLOCK

// rawFile is a regular file or a block device, at the size that it had when it
// was opened. Its callers keep their offsets within that size.
type rawFile struct {
	file *os.File
	info fs.FileInfo
	path string
	size int64
	// compression is what unpack has undone, or empty.
	compression string
	// memory says that it was given as a guest's memory, which has other flags than a disk.
	memory bool
}

func openRaw(path string) (*rawFile, error) {
	return openRawWith(path, func() (*os.File, error) { return os.OpenFile(path, readFlags, 0) })
}

// openRawWith calls open only for a kind of file that can be an image: opening
// other kinds can have effects of its own.
func openRawWith(path string, open func() (*os.File, error)) (*rawFile, error) {
	if info, err := os.Stat(path); err == nil {
		if err := checkKind(path, info.Mode()); err != nil {
			return nil, err
		}
	}
	file, err := open()
	if err != nil {
		return nil, err
	}
	raw := &rawFile{file: file, path: path}
	if err := raw.measure(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return raw, nil
}

func (r *rawFile) measure() (err error) {
	if r.info, err = r.file.Stat(); err != nil {
		return err
	}
	if err := checkKind(r.path, r.info.Mode()); err != nil {
		return err
	}
	if r.size, err = r.file.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	if r.size == 0 && !r.info.Mode().IsRegular() {
		return fmt.Errorf("%s: the block device reports no size; attach a medium, or copy it to a file", r.path)
	}
	return nil
}

func checkKind(path string, mode fs.FileMode) error {
	var kind string
	switch {
	case mode.IsDir():
		return fmt.Errorf("%s is a folder; name an image file or a block device", path)
	case mode&fs.ModeNamedPipe != 0:
		kind = "pipe"
	case mode&fs.ModeSocket != 0:
		kind = "socket"
	case mode&fs.ModeCharDevice != 0:
		kind = "character device"
	default:
		return nil
	}
	return fmt.Errorf("%s is a %s, and an image is read out of order; save it to a file first", path, kind)
}

func (r *rawFile) Size() int64 { return r.size }

func (r *rawFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := r.file.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		err = r.shrunk()
	}
	return n, err
}

func (r *rawFile) NextData(off int64) (Range, error) {
	data, err := seekData(r.file, off)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return Range{Start: off, End: r.size}, nil
	case errors.Is(err, io.EOF):
		// The end of a truncated file looks like a final hole.
		size, err := r.file.Seek(0, io.SeekEnd)
		if err == nil && size < r.size {
			err = r.shrunk()
		}
		return Range{Start: r.size, End: r.size}, err
	case err != nil:
		return Range{}, err
	case data.Start < off || data.Len() <= 0:
		// The file is changing, or its filesystem ignores the question.
		return Range{Start: off, End: r.size}, nil
	}
	return Range{Start: min(data.Start, r.size), End: min(data.End, r.size)}, nil
}

func (r *rawFile) shrunk() error {
	return fmt.Errorf("%s shrank from %d bytes while it was being read; stop what is writing to it and try again",
		r.path, r.size)
}
