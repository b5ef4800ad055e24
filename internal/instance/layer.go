package instance

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
)

// Layer is the writes to one image. Its methods are safe for concurrent use.
type Layer struct {
	instance *Instance
	number   int
	size     int64
	data     *os.File // written bytes, at their offsets in the image

	// Guarded by instance.mu.
	changes changeSet
	dirty   bool // data has changed since it was synced
}

func (l *Layer) fileName() string { return strconv.Itoa(l.number) + ".data" }

// checkData refuses a file from which writes are missing.
func (l *Layer) checkData() error {
	info, err := l.data.Stat()
	if err != nil {
		return err
	}
	for c := range l.changes.all() {
		if !c.Zero && c.End > info.Size() {
			return damaged(l.fileName() + " is missing or cut short")
		}
	}
	return nil
}

// Over returns the image that the changes make of below.
func (l *Layer) Over(below image.Image) image.Image { return layered{below, l} }

type layered struct {
	image.Image
	layer *Layer
}

func (m layered) ReadAt(p []byte, off int64) (int, error) { return m.layer.ReadAt(m.Image, p, off) }
func (m layered) NextData(off int64) (image.Range, error) { return m.layer.NextData(m.Image, off) }

// Changes lists what has been written or zeroed, in order.
func (l *Layer) Changes() []Change {
	l.instance.mu.RLock()
	defer l.instance.mu.RUnlock()
	return slices.Collect(l.changes.all())
}

// next returns the first change that ends after off, or an empty one at the end.
func (l *Layer) next(off int64) Change {
	l.instance.mu.RLock()
	defer l.instance.mu.RUnlock()
	if c, ok := l.changes.next(off); ok {
		return c
	}
	return Change{Start: l.size, End: l.size}
}

// ReadAt reads the image, taking from below whatever was not changed.
func (l *Layer) ReadAt(below io.ReaderAt, p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	for n < len(p) {
		at, rest := off+int64(n), p[n:]
		if at >= l.size {
			return n, io.EOF
		}
		c := l.next(at)
		rest = rest[:min(int64(len(rest)), c.End-at)]
		switch {
		case at < c.Start:
			rest = rest[:min(int64(len(rest)), c.Start-at)]
			err = chunk.ReadFull(below, rest, at)
		case c.Zero:
			clear(rest)
		default:
			if err = chunk.ReadFull(l.data, rest, at); err != nil {
				err = fmt.Errorf("reading %s: %w", l.instance.name, atomicfile.Cause(err))
			}
		}
		if err != nil {
			return n, err
		}
		n += len(rest)
	}
	return n, nil
}

// NextData is image.Image.NextData for the changes over below.
func (l *Layer) NextData(below image.Image, off int64) (image.Range, error) {
	var data image.Range // of below; it stays true until off passes it
	for off = max(off, 0); off < l.size; {
		c := l.next(off)
		if off < c.Start {
			if off >= data.End {
				var err error
				if data, err = below.NextData(off); err != nil {
					return image.Range{}, err
				}
				if data.Len() <= 0 {
					data = image.Range{Start: l.size, End: l.size}
				}
			}
			if data.Start < c.Start {
				return image.Range{Start: max(off, data.Start), End: min(data.End, c.Start)}, nil
			}
		}
		if !c.Zero {
			return image.Range{Start: max(off, c.Start), End: c.End}, nil
		}
		off = c.End
	}
	return image.Range{Start: off, End: off}, nil
}

// WriteAt writes within the image. It reads nothing.
func (l *Layer) WriteAt(p []byte, off int64) (int, error) {
	if err := l.checkRange(off, int64(len(p))); err != nil || len(p) == 0 {
		return 0, err
	}
	defer l.beginChange(off, off+int64(len(p)))()
	if _, err := l.data.WriteAt(p, off); err != nil {
		return 0, atomicfile.WriteError(l.instance.name, err)
	}
	if err := l.instance.note(l, Change{Start: off, End: off + int64(len(p))}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Zero makes a range within the image read as zeros, and gives back its space.
func (l *Layer) Zero(off, length int64) error {
	if err := l.checkRange(off, length); err != nil || length == 0 {
		return err
	}
	defer l.beginChange(off, off+length)()
	if l.next(off).Start < off+length {
		punchHole(l.data, off, length)
	}
	return l.instance.note(l, Change{Start: off, End: off + length, Zero: true})
}

func (l *Layer) checkRange(off, length int64) error {
	if off < 0 || length < 0 || off > l.size-length {
		return fmt.Errorf("%w: the %d bytes at %d are not within the image's %d", fs.ErrInvalid, length, off, l.size)
	}
	return nil
}
