// Package layer holds what the readers of disk containers share: the view of a
// file or a disk, checked reads, caches, errors, and the walk over a block table.
package layer

import (
	"fmt"
	"io"
)

// Layer is a file, or the disk in a container. Callers keep their ranges within
// Size, and a Layer is safe for concurrent use.
type Layer interface {
	io.ReaderAt
	Size() int64

	// Probe describes the first n bytes of a range, where 0 < n <= length: either
	// they may hold data, or they are all zeros.
	Probe(off, length int64) (data bool, n int64, err error)
}

// Problem is a reason to refuse a container. Each has its own way out.
type Problem int

// The problems that an Error reports.
const (
	Damaged   Problem = iota
	WrongFile         // of another format, or only a part of a disk
	Unsupported
	Encrypted
	NeedsRepair
	NeedsParent
)

// Error reports a container that cannot be read because of what is in it.
type Error struct {
	Problem Problem
	message string
}

func (e *Error) Error() string { return e.message }

// Memory budgets, each for all the files of an image.
const (
	tableCacheBytes = 4 << 20
	blockCacheBytes = 8 << 20
)

// Caches are shared by the files of one image.
type Caches struct {
	pages  *cache // pieces of tables
	blocks *cache // decompressed blocks
}

// NewCaches returns empty caches.
func NewCaches() *Caches {
	return &Caches{pages: newCache(tableCacheBytes), blocks: newCache(blockCacheBytes)}
}

// File is a container's file. Its methods take offsets that are not trusted.
type File struct {
	content      Layer
	name, format string
	caches       *Caches
}

// File returns content as a container. The name and the format are for messages.
func (c *Caches) File(content Layer, name, format string) *File {
	return &File{content: content, name: name, format: format, caches: c}
}

// Size is the length of the file.
func (f *File) Size() int64 { return f.content.Size() }

// Check fails unless a range, which holds what, is in the file. That is stricter
// than QEMU, which reads zeros past the end and so hides a download that was cut short.
func (f *File) Check(off, length int64, what string) error {
	if off < 0 || length < 0 || off > f.Size()-length {
		return f.Damaged("%s lies past the end of the file, which may have been cut short", what)
	}
	return nil
}

// Read fills p from off.
func (f *File) Read(p []byte, off int64, what string) error {
	if err := f.Check(off, int64(len(p)), what); err != nil {
		return err
	}
	_, err := f.content.ReadAt(p, off)
	return err
}

// Bytes is Read into a new slice, whose length the caller has bounded.
func (f *File) Bytes(off, length int64, what string) ([]byte, error) {
	p := make([]byte, length)
	return p, f.Read(p, off, what)
}

// Probe is that of a Layer. A preallocated image maps its blocks onto holes in its file.
func (f *File) Probe(off, length int64, what string) (data bool, n int64, err error) {
	if err := f.Check(off, length, what); err != nil {
		return false, 0, err
	}
	return f.content.Probe(off, length)
}

// pageSize is how much of a table is read and cached at a time.
const pageSize = 4 << 10

// Entries returns the first of count entries at off, and as many more as its page
// holds. They must not be changed. The width is a power of two.
func (f *File) Entries(off, count, width int64, what string) ([]byte, error) {
	if err := f.Check(off, count*width, what); err != nil {
		return nil, err
	}
	if off%width != 0 {
		return nil, f.Damaged("%s is not aligned", what)
	}
	start := off - off%pageSize
	page, err := f.caches.pages.get(cacheKey{f, uint64(start)}, min(pageSize, f.Size()-start), func(page []byte) error {
		return f.Read(page, start, what)
	})
	if err != nil {
		return nil, err
	}
	return page[off-start : min(int64(len(page)), off-start+count*width)], nil
}

// ReadCompressed fills p from skip bytes into a block of the given size, which
// decompress yields and key identifies.
func (f *File) ReadCompressed(p []byte, skip, size int64, key uint64, decompress func(block []byte) error) error {
	if int64(len(p)) == size {
		return decompress(p) // Nothing is left over to cache.
	}
	block, err := f.caches.blocks.get(cacheKey{f, key}, size, decompress)
	if err == nil {
		copy(p, block[skip:])
	}
	return err
}

// Damaged returns the error for a file that breaks the rules of its format.
func (f *File) Damaged(format string, args ...any) error {
	return &Error{Damaged, fmt.Sprintf("%s is a damaged %s image: %s; copy it again, or examine it with qemu-img check",
		f.name, f.format, fmt.Sprintf(format, args...))}
}

// OtherFormat returns the error for a file that lacks the mark of its format.
func (f *File) OtherFormat() error {
	return &Error{WrongFile, fmt.Sprintf("%s is not a %s image; check the format that was stated for it", f.name, f.format)}
}

// Refused returns the error for a file that says of itself that it cannot be read here.
func (f *File) Refused(problem Problem, format string, args ...any) error {
	return &Error{problem, fmt.Sprintf("%s is a %s image that %s", f.name, f.format, fmt.Sprintf(format, args...))}
}

// Slice returns a part of the file as a Layer.
func (f *File) Slice(start, length int64) (Layer, error) {
	return slice{f.content, start, length}, f.Check(start, length, "the end of the disk")
}

type slice struct {
	whole         Layer
	start, length int64
}

func (s slice) Size() int64 { return s.length }

func (s slice) ReadAt(p []byte, off int64) (int, error) { return s.whole.ReadAt(p, s.start+off) }

func (s slice) Probe(off, length int64) (bool, int64, error) {
	return s.whole.Probe(s.start+off, length)
}
