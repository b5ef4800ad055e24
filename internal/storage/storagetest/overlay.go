package storagetest

import (
	"os"
	"path/filepath"
	"testing"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

// SegmentSize is that of each segment of an Overlay.
const SegmentSize = 20000

// Overlay is a file with a true index and true digests. Its segments are noise,
// and do not decode.
type Overlay struct {
	*format.Index
	Bytes []byte
}

// NewOverlay returns an Overlay that follows from its arguments. The parent may be nil.
func NewOverlay(t testing.TB, seed uint64, segments int, parent *format.Parent) Overlay {
	size := int64(segments) * SegmentSize
	body := testimage.Noise(seed, int(size)+100)
	index := &format.Index{Parent: parent, Notes: format.BlobOf(body[size:]), Images: []format.Image{{
		Identity: format.Identity{Name: "disk", Size: size}, Base: format.NoBase, Map: format.Map{{Kind: format.Stored, Len: size}},
	}}}
	for off := int64(0); off < size; off += SegmentSize {
		index.Segments = append(index.Segments, format.Segment{Blob: format.BlobOf(body[off:][:SegmentSize]), Start: off, Size: SegmentSize})
	}
	head, err := index.Marshal()
	must(t, err)
	return Overlay{index, append(head, body...)}
}

// At returns how a child names the overlay, if it records a location.
func (o Overlay) At(location string) *format.Parent {
	return &format.Parent{Digest: o.Digest, Location: location}
}

// Write makes the overlay a file, with its folders, and returns the path.
func (o Overlay) Write(t testing.TB, elements ...string) string {
	path := filepath.Join(elements...)
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, o.Bytes, 0o644))
	return path
}
