package profile

import (
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

// Recorder notes first touches while a guest runs. It is safe for concurrent use.
type Recorder struct {
	mu      sync.Mutex
	trace   Trace
	seen    map[place]struct{}
	started time.Time
}

// place is a chunk of an image.
type place struct {
	image int
	off   int64
}

// NewRecorder returns a recorder for the images of an overlay.
func NewRecorder(index *format.Index) *Recorder {
	r := &Recorder{seen: map[place]struct{}{}}
	for _, img := range index.Images {
		r.trace.images = append(r.trace.images, img.Identity)
	}
	return r
}

// Touch notes that a guest needed length bytes at off of the numbered image.
// Time counts from the first touch.
func (r *Recorder) Touch(image int, off, length int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.started.IsZero() {
		r.started = time.Now()
	}
	end := min(off+length, r.trace.images[image].Size)
	for off -= off % chunk.Size; length > 0 && off < end && len(r.seen) < maxTouches; off += chunk.Size {
		if _, seen := r.seen[place{image, off}]; !seen {
			r.seen[place{image, off}] = struct{}{}
			r.trace.touches = append(r.trace.touches, touch{image: image, off: off, when: time.Since(r.started)})
		}
	}
}

// Trace returns what has been touched so far. It reads those chunks from the
// images as the overlay produces them, without the guest's writes. A chunk that
// cannot be read is still listed, and is then found by its offset alone.
func (r *Recorder) Trace(images []io.ReaderAt) *Trace {
	r.mu.Lock()
	t := &Trace{images: r.trace.images, touches: slices.Clone(r.trace.touches)}
	r.mu.Unlock()
	var buffer [chunk.Size]byte
	for i, touched := range t.touches {
		data := buffer[:min(chunk.Size, t.images[touched.image].Size-touched.off)]
		if chunk.ReadFull(images[touched.image], data, touched.off) == nil {
			t.touches[i].content = contentHash(data)
		}
	}
	return t
}

// contentHash is 0 for a chunk of one repeated byte, which says nothing about where it is.
func contentHash(data []byte) uint64 {
	if chunk.Uniform(data) {
		return 0
	}
	return xxhash.Sum64(data)
}
