// Package format reads and writes an overlay's header and index, as
// docs/format.md defines them. Package segment does the segments' content.
package format

import "sort"

// Limits on what an overlay may hold. A reader refuses more.
const (
	MaxImages      = 1024
	MaxNameLength  = 255
	MaxExtents     = 1 << 25
	MaxSegments    = 1 << 22
	MaxSegmentSize = 16 << 20
	// MaxPackedSize leaves room for the recipe of an incompressible segment.
	MaxPackedSize = 2 * MaxSegmentSize
	MaxIndexSize  = 192 << 20
	MaxNotesSize  = 64 << 20
)

// Role says what an image is to the VM.
type Role uint8

// The roles of images.
const (
	Disk Role = iota
	Memory
	Attachment
)

func (r Role) String() string { return [...]string{"disk", "memory", "attachment"}[r] }

// Identity names an image and pins its content.
type Identity struct {
	Role   Role
	Name   string
	Size   int64
	Digest Digest
}

// NoBase is Image.Base of an image that has no counterpart among the bases.
const NoBase = -1

// Image is an image that the overlay produces.
type Image struct {
	Identity
	// Base is the index of the base that Unchanged extents read, or NoBase.
	Base int
	Map  Map
}

// Blob is a segment or the notes, as they lie in the file.
type Blob struct {
	Offset int64 // from the start of the file; set by Read and Marshal
	Packed int64
	Digest Digest
}

// Segment is one piece of the store, which is all segments' content end to end.
type Segment struct {
	Blob
	Start int64 // in the store
	Size  int64
}

// End is the offset in the store after the segment's last byte.
func (s Segment) End() int64 { return s.Start + s.Size }

// Parent names the overlay that produces this one's bases.
type Parent struct {
	Digest   Digest
	Location string
}

// Index is all that an overlay says ahead of its segments.
type Index struct {
	Features Features
	Bases    []Identity
	Images   []Image
	Segments []Segment
	// Hot is the number of leading segments that a profile asked for.
	Hot int
	// Notes follows the segments. Its Packed is 0 when there are none.
	Notes  Blob
	Parent *Parent

	// Set by Read and Marshal.
	Digest   Digest // the overlay's identity
	HeadSize int64  // of header and index together
}

// Snapshot reports whether the overlay was committed from an instance of its parent.
func (x *Index) Snapshot() bool { return x.Features&FeatureSnapshot != 0 }

// StoreSize is the length of all segments' content.
func (x *Index) StoreSize() int64 {
	if len(x.Segments) == 0 {
		return 0
	}
	return x.Segments[len(x.Segments)-1].End()
}

// LargestSegment is the size of the largest segment, and at least 1.
func (x *Index) LargestSegment() int64 {
	largest := int64(1)
	for _, s := range x.Segments {
		largest = max(largest, s.Size)
	}
	return largest
}

// FileSize is the length of the overlay.
func (x *Index) FileSize() int64 { return x.Notes.Offset + x.Notes.Packed }

// SegmentAt returns the number of the segment that holds the store's byte at
// off, or len(x.Segments) if none does.
func (x *Index) SegmentAt(off int64) int {
	return sort.Search(len(x.Segments), func(i int) bool { return x.Segments[i].End() > off })
}

// locateBlobs sets the offsets of what follows a head of the given size.
func (x *Index) locateBlobs(headSize int64) {
	x.HeadSize = headSize
	offset := headSize
	for i := range x.Segments {
		x.Segments[i].Offset = offset
		offset += x.Segments[i].Packed
	}
	x.Notes.Offset = offset
}
