// Package image opens disk and memory containers as sized, sparse-aware readers.
package image

import "io"

// Image is the content of a disk or of a guest's RAM, whatever file holds it.
// Its methods are safe for concurrent use.
type Image interface {
	io.ReaderAt

	// Size is the length of the content in bytes.
	Size() int64

	// NextData returns the first range at or after off that may hold a byte
	// other than zero. All from off to its Start reads as zeros. It never
	// starts before off, and it is empty only when no data is left.
	NextData(off int64) (Range, error)
}

// Range is the bytes from Start up to, and not including, End.
type Range struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// Len is the number of bytes in r.
func (r Range) Len() int64 { return r.End - r.Start }
