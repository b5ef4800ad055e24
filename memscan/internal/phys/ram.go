// Package phys reads a guest's physical memory from a RAM image.
package phys

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"ovc.example/ovc/image"
)

// PageSize is the smallest page of any guest, and the unit of the cache.
const PageSize = 4096

// slotBits sizes the cache: 2 MiB, whatever the size of the guest.
const slotBits = 9

// ErrOutside means that an address has no bytes in the image.
var ErrOutside = errors.New("an address is outside the memory image")

// RAM reads an image by file offset. It is safe for concurrent use, except within Rationed.
type RAM struct {
	img    image.Image
	size   int64
	slots  [1 << slotBits]slot
	failed atomic.Pointer[error]
	ration *ration // nil outside Rationed
}

type slot struct {
	sync.Mutex
	start int64
	data  []byte // empty until a read has succeeded
}

// New returns a reader of img. It ignores a partial page at the end.
func New(img image.Image) *RAM {
	return &RAM{img: img, size: max(img.Size(), 0) &^ (PageSize - 1)}
}

// Size is the number of bytes that can be read.
func (r *RAM) Size() int64 { return r.size }

// Err is the first error that the image or the ration gave. Parsers take a failed read
// for a bad pointer, so nothing that they conclude holds unless Err is nil.
func (r *RAM) Err() error {
	if err := r.failed.Load(); err != nil {
		return *err
	}
	return nil
}

func (r *RAM) fail(off int64, err error) error {
	err = fmt.Errorf("reading memory at offset %d: %w", off, err)
	r.failed.CompareAndSwap(nil, &err)
	return err
}

// ReadBulk fills p straight from the image.
func (r *RAM) ReadBulk(p []byte, off int64) error {
	if off < 0 || int64(len(p)) > r.size-off {
		return ErrOutside
	}
	if err := r.spend(1 + int64(len(p))/bytesPerUnit); err != nil {
		return err
	}
	n, err := r.img.ReadAt(p, off)
	if n == len(p) {
		return nil
	}
	if err == nil {
		err = io.ErrUnexpectedEOF
	}
	return r.fail(off, err)
}

// Read fills p through the cache. It suits the small reads of pointer chasing.
func (r *RAM) Read(p []byte, off int64) error {
	if err := r.spend(1); err != nil {
		return err
	}
	for len(p) > 0 {
		n, err := r.readInPage(p, off)
		if err != nil {
			return err
		}
		p, off = p[n:], off+int64(n)
	}
	return nil
}

func (r *RAM) readInPage(p []byte, off int64) (int, error) {
	start := off &^ (PageSize - 1)
	s := &r.slots[uint64(start/PageSize)*0x9e3779b97f4a7c15>>(64-slotBits)]
	s.Lock()
	defer s.Unlock()
	if len(s.data) == 0 || s.start != start {
		if s.data == nil {
			s.data = make([]byte, PageSize)
		}
		s.data = s.data[:0]
		if err := r.ReadBulk(s.data[:PageSize], start); err != nil {
			return 0, err
		}
		s.start, s.data = start, s.data[:PageSize]
	}
	return copy(p, s.data[off-start:]), nil
}

// NextData returns the first run of whole pages at or after the page-aligned
// off that may hold a byte other than zero. It is empty at the end.
func (r *RAM) NextData(off int64) (image.Range, error) {
	end := image.Range{Start: r.size, End: r.size}
	if off >= r.size {
		return end, nil
	}
	data, err := r.img.NextData(off)
	if err != nil {
		return end, r.fail(off, err)
	}
	if data.Len() <= 0 || data.Start >= r.size {
		return end, nil
	}
	start := max(off, data.Start&^(PageSize-1))
	stop := (min(data.End, r.size) + PageSize - 1) &^ (PageSize - 1)
	return image.Range{Start: start, End: max(stop, start+PageSize)}, nil
}
