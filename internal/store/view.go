package store

import (
	"io"
	"io/fs"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

// View is one of an overlay's images, read through its map.
type View struct {
	Image *format.Image
	Bases []image.Image
	Store io.ReaderAt
}

// Size implements image.Image.
func (v View) Size() int64 { return v.Image.Size }

// ReadAt implements image.Image.
func (v View) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	for _, e := range v.Image.Map.From(off) {
		if n == len(p) {
			break
		}
		e = e.Clip(off, off+int64(len(p)))
		if err := v.ReadExtent(p[n:][:e.Len], e); err != nil {
			return n, err
		}
		n += int(e.Len)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// ReadExtent fills p, which is as long as e.
func (v View) ReadExtent(p []byte, e format.Extent) error {
	if base, from := v.baseOf(e); base != nil {
		return chunk.ReadFull(base, p, from)
	}
	if e.InStore() {
		return chunk.ReadFull(v.Store, p, e.From)
	}
	chunk.Fill(p, byte(e.From))
	return nil
}

// baseOf returns the base that e reads and the offset there, or nil.
func (v View) baseOf(e format.Extent) (image.Image, int64) {
	switch e.Kind {
	case format.Unchanged:
		return v.Bases[v.Image.Base], e.Start
	case format.FromBase:
		return v.Bases[e.Base], e.From
	}
	return nil, 0
}

// NextData implements image.Image.
func (v View) NextData(off int64) (image.Range, error) {
	data, err := v.DataWithin(off, v.Size(), new(int))
	if data.Len() == 0 {
		return image.Range{Start: off, End: off}, err
	}
	return data, err
}

const (
	// worthSeeking is the length from which asking a base for its holes costs less than reading them.
	worthSeeking = 256 << 10
	// maxDescents bounds one search through overlays that copy from each other. Past it, all may be data.
	maxDescents = 1 << 16
)

// mapped is a base that is itself read through a map.
type mapped interface {
	DataWithin(start, end int64, descents *int) (image.Range, error)
}

// DataWithin returns the first range from start to end that may not be zeros, or
// an empty one. It counts in descents how often it has gone down to another map.
func (v View) DataWithin(start, end int64, descents *int) (image.Range, error) {
	for _, e := range v.Image.Map.From(start) {
		if e.Start >= end {
			break
		}
		if data, err := v.dataIn(e.Clip(start, end), descents); err != nil || data.Len() > 0 {
			return data, err
		}
	}
	return image.Range{}, nil
}

// DataIn returns the first range of e that may not be zeros, or an empty one.
func (v View) DataIn(e format.Extent) (image.Range, error) { return v.dataIn(e, new(int)) }

func (v View) dataIn(e format.Extent, descents *int) (data image.Range, err error) {
	if e.Kind == format.Zero || e.Kind == format.Dropped {
		return image.Range{}, nil
	}
	base, from := v.baseOf(e)
	if base == nil || e.Len < worthSeeking || *descents >= maxDescents {
		return image.Range{Start: e.Start, End: e.End()}, nil
	}
	if below, ok := base.(mapped); ok {
		*descents++
		data, err = below.DataWithin(from, from+e.Len, descents)
	} else {
		data, err = base.NextData(from)
	}
	if err != nil || data.Len() <= 0 || data.Start >= from+e.Len {
		return image.Range{}, err
	}
	return image.Range{Start: data.Start - from + e.Start, End: min(data.End-from+e.Start, e.End())}, nil
}

// Views returns the images of an overlay.
func Views(index *format.Index, bases []image.Image, store io.ReaderAt) []View {
	views := make([]View, len(index.Images))
	for i := range views {
		views[i] = View{Image: &index.Images[i], Bases: bases, Store: store}
	}
	return views
}
