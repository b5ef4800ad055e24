package lazy

import (
	"io"
	"io/fs"
	"iter"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/store"
)

// Image is one of an overlay's images. A read waits for the segments that it needs.
type Image struct {
	view    store.View
	stores  []*Store // by the Base of an extent that is in a store
	extents directory
}

// Image returns the image that has the given number in the index.
func (s *Store) Image(number int) *Image {
	return newImage(&s.index.Images[number], s.bases, []*Store{s})
}

func newImage(img *format.Image, bases []image.Image, stores []*Store) *Image {
	return &Image{
		view: store.View{Image: img, Bases: bases}, stores: stores,
		extents: newDirectory(len(img.Map), func(i int) int64 { return img.Map[i].End() }),
	}
}

// Size implements image.Image.
func (m *Image) Size() int64 { return m.view.Size() }

// NextData implements image.Image. It fetches nothing.
func (m *Image) NextData(off int64) (image.Range, error) { return m.view.NextData(off) }

// DataWithin is that of store.View.
func (m *Image) DataWithin(start, end int64, descents *int) (image.Range, error) {
	return m.view.DataWithin(start, end, descents)
}

// within returns the extents that overlap a range.
func (m *Image) within(start, end int64) format.Map {
	if end = min(end, m.Size()); start >= end {
		return nil
	}
	return m.view.Image.Map[m.extents.find(start) : m.extents.find(end-1)+1]
}

func (m *Image) missing(extents format.Map, start, end int64) (needs []need) {
	for _, e := range extents {
		if e.InStore() {
			e = e.Clip(start, end)
			needs = m.stores[e.Base].missing(needs, e.From, e.From+e.Len)
		}
	}
	return needs
}

// AtHand reports whether a range can be read with no fetching or decoding.
func (m *Image) AtHand(start, end int64) bool {
	return len(m.missing(m.within(start, end), start, end)) == 0
}

// Segments yields the segments that hold a range, each with its store. It does not
// look into the bases, nor at what a segment borrows.
func (m *Image) Segments(start, end int64) iter.Seq2[*Store, int] {
	return func(yield func(*Store, int) bool) {
		for _, e := range m.within(start, end) {
			if e = e.Clip(start, end); !e.InStore() {
				continue
			}
			s := m.stores[e.Base]
			for number := s.numbers.find(e.From); number <= s.numbers.find(e.From+e.Len-1); number++ {
				if !yield(s, number) {
					return
				}
			}
		}
	}
}

// ReadAt implements image.Image.
func (m *Image) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	end := off + int64(len(p))
	extents := m.within(off, end)
	if needs := m.missing(extents, off, end); len(needs) > 0 {
		if err := prepare(needs); err != nil {
			return 0, err
		}
	}
	for _, e := range extents {
		e = e.Clip(off, end)
		if e.InStore() {
			err = m.stores[e.Base].read(p[n:][:e.Len], e.From)
		} else {
			err = m.view.ReadExtent(p[n:][:e.Len], e)
		}
		if err != nil {
			return n, err
		}
		n += int(e.Len)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}
