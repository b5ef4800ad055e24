// Package census holds the class of every page of a RAM image.
package census

import "ovc.example/ovc/internal/ranges"

// Class is what a page is used for.
type Class uint8

// The classes. Count is their number.
const (
	Unknown Class = iota
	Free
	PageCache
	Anonymous
	Slab
	PageTable
	PageArray
	Kernel
	Count
)

// Detail tells pages of one class apart. See memscan.Page for the fields.
type Detail struct {
	Owner      uint64
	Index      uint64
	Name       string
	ObjectSize int
}

// Census has a byte for each page of the guest, in file order.
type Census struct {
	shift   uint
	classes []Class
}

// New returns a census of size bytes in unknown pages of 1<<shift bytes.
func New(size int64, shift uint) *Census {
	return &Census{shift: shift, classes: make([]Class, size>>shift)}
}

// At is the class of the page that holds a file offset.
func (c *Census) At(off int64) Class {
	if i := uint64(off) >> c.shift; i < uint64(len(c.classes)) {
		return c.classes[i]
	}
	return Unknown
}

// Pages returns the classes of the pages in length bytes from off, for the
// caller to read or change. It is nil unless all of them are in the image.
func (c *Census) Pages(off int64, length uint64) []Class {
	first, n, total := uint64(off)>>c.shift, length>>c.shift, uint64(len(c.classes))
	if first > total || n > total-first {
		return nil
	}
	return c.classes[first : first+n]
}

// Fill gives one class to all the pages.
func Fill(pages []Class, class Class) {
	for i := range pages {
		pages[i] = class
	}
}

// Replace moves all pages of one class to another.
func (c *Census) Replace(from, to Class) {
	for i, class := range c.classes {
		if class == from {
			c.classes[i] = to
		}
	}
}

// Bytes returns the total size of each class.
func (c *Census) Bytes() (totals [Count]int64) {
	for _, class := range c.classes {
		totals[class] += 1 << c.shift
	}
	return totals
}

// Ranges returns the file ranges of a class.
func (c *Census) Ranges(want Class) ranges.Set {
	var set ranges.Set
	for i, class := range c.classes {
		if class == want {
			set = set.Append(int64(i)<<c.shift, int64(i+1)<<c.shift)
		}
	}
	return set
}
