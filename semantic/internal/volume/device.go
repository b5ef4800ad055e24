// Package volume holds what the readers of all disk formats share: a window
// onto the disk, what is known of the guest, and the form of their answer.
package volume

import (
	"fmt"
	"io"
	"slices"
	"sort"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
)

// Reader fills p with the bytes at off, or fails.
type Reader interface {
	Read(p []byte, off int64) error
}

// Bytes reads n bytes into a new slice. The caller bounds n.
func Bytes(r Reader, off, n int64) ([]byte, error) {
	p := make([]byte, n)
	return p, r.Read(p, off)
}

// Extent is a piece of a device and its place on the disk.
type Extent struct {
	image.Range       // on the disk
	Offset      int64 // in the device
}

// Device is a volume as its guest sees it: pieces of the disk, end to end.
type Device struct {
	disk    io.ReaderAt
	extents []Extent
	size    int64
}

// New returns the device made of the given ranges of disk, in that order.
func New(disk io.ReaderAt, pieces ...image.Range) *Device {
	d := &Device{disk: disk}
	for _, piece := range pieces {
		if piece.Len() > 0 {
			d.extents = append(d.extents, Extent{piece, d.size})
			d.size += piece.Len()
		}
	}
	return d
}

// Whole returns the device that is all of disk.
func Whole(disk image.Image) *Device { return New(disk, image.Range{End: disk.Size()}) }

// Size is the length of the device in bytes.
func (d *Device) Size() int64 { return d.size }

// Read implements Reader. It never reads outside the device.
func (d *Device) Read(p []byte, off int64) error {
	if off < 0 || off > d.size-int64(len(p)) {
		return fmt.Errorf("damaged: it refers to byte %d, outside its %d bytes", off, d.size)
	}
	for piece := range d.Pieces(image.Range{Start: off, End: off + int64(len(p))}) {
		part := p[piece.Offset-off:][:piece.Len()]
		if n, err := d.disk.ReadAt(part, piece.Start); n < len(part) {
			return fmt.Errorf("cannot read the disk at byte %d: %w", piece.Start, err)
		}
	}
	return nil
}

// Pieces yields the places on the disk of r, a range of the device.
func (d *Device) Pieces(r image.Range) func(yield func(Extent) bool) {
	return func(yield func(Extent) bool) {
		first := sort.Search(len(d.extents), func(i int) bool { return d.extents[i].Offset+d.extents[i].Len() > r.Start })
		for _, e := range d.extents[first:] {
			start, end := max(r.Start, e.Offset), min(r.End, e.Offset+e.Len())
			shift := e.Start - e.Offset
			if start >= end || !yield(Extent{image.Range{Start: start + shift, End: end + shift}, start}) {
				return
			}
		}
	}
}

// All is the range that covers the device.
func (d *Device) All() image.Range { return image.Range{End: d.size} }

// ToDisk turns offsets in the device into offsets on the disk.
func (d *Device) ToDisk(set ranges.Set) ranges.Set {
	list := make([]image.Range, 0, len(set))
	for _, r := range set {
		for piece := range d.Pieces(r) {
			list = append(list, piece.Range)
		}
	}
	return ranges.Of(list)
}

// FromDisk returns the part of set that lies in the device, as offsets in it.
func (d *Device) FromDisk(set ranges.Set) ranges.Set {
	var inside ranges.Set
	for _, e := range d.extents {
		shift := e.Offset - e.Start
		for _, r := range set.From(e.Start).Intersect(ranges.Set{e.Range}) {
			inside = inside.Append(r.Start+shift, r.End+shift)
		}
	}
	return inside
}

// Overlap reports whether any two pieces share a byte. The pieces of a journal or
// a bitmap must not, or a few blocks could pose as one of any size.
func Overlap(pieces []image.Range) bool {
	return ranges.Of(slices.Clone(pieces)).Bytes() != ranges.Set(pieces).Bytes()
}

// Join returns the file that is made of the given ranges of r, in that order.
func Join(r Reader, pieces ...image.Range) *Device { return New(readerAt{r}, pieces...) }

type readerAt struct{ Reader }

func (r readerAt) ReadAt(p []byte, off int64) (int, error) {
	if err := r.Read(p, off); err != nil {
		return 0, err
	}
	return len(p), nil
}
