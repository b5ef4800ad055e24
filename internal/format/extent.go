package format

import (
	"sort"

	"ovc.example/ovc/internal/wire"
)

// Kind says where an extent's bytes come from.
type Kind uint8

// The kinds of extent.
const (
	Unchanged Kind = iota // the image's base, at the same offset
	Zero
	Dropped  // zeros in place of what the guest had freed
	Fill     // the byte From, repeated
	FromBase // the base numbered Base, at From
	Stored   // the store at From; each byte of the store has one such home
	Repeated // the store at From, whose home is elsewhere
	// Kinds is the number of kinds.
	Kinds
)

// Extent is a run of an image's bytes that has one source.
type Extent struct {
	Start, Len int64
	From       int64
	Base       uint16
	Kind       Kind
}

// End is the offset after the extent's last byte.
func (e Extent) End() int64 { return e.Start + e.Len }

// InStore reports whether the extent's bytes come from segments.
func (e Extent) InStore() bool { return e.Kind == Stored || e.Kind == Repeated }

func (e Extent) hasOffset() bool { return e.Kind == FromBase || e.InStore() }

// Clip returns the part of e from start to end, which must overlap it.
func (e Extent) Clip(start, end int64) Extent {
	start, end = max(start, e.Start), min(end, e.End())
	if e.hasOffset() {
		e.From += start - e.Start
	}
	e.Start, e.Len = start, end-start
	return e
}

// Map is an image's extents, which follow each other from 0 to its size.
type Map []Extent

// Size returns the number of bytes that m covers.
func (m Map) Size() int64 {
	if len(m) == 0 {
		return 0
	}
	return m[len(m)-1].End()
}

// Append adds e at the end of m, whatever its Start, and merges what it can.
func (m Map) Append(e Extent) Map {
	if e.Len == 0 {
		return m
	}
	if len(m) > 0 {
		last := &m[len(m)-1]
		next := last.From
		if last.hasOffset() {
			next += last.Len
		}
		if e.Kind == last.Kind && e.Base == last.Base && e.From == next {
			last.Len += e.Len
			return m
		}
	}
	e.Start = m.Size()
	return append(m, e)
}

// From returns the extents that end after off.
func (m Map) From(off int64) Map {
	return m[sort.Search(len(m), func(i int) bool { return m[i].End() > off }):]
}

// Totals returns the number of bytes of each kind.
func (m Map) Totals() (totals [Kinds]int64) {
	for _, e := range m {
		totals[e.Kind] += e.Len
	}
	return totals
}

// cursors predicts an extent's From as the end of the last one with its source.
type cursors struct {
	stored, repeated int64
	bases            [MaxImages]int64
}

func (c *cursors) of(e Extent) *int64 {
	switch e.Kind {
	case Stored:
		return &c.stored
	case Repeated:
		return &c.repeated
	default:
		return &c.bases[e.Base]
	}
}

// marshal writes the map by columns, which compress better than rows.
func (m Map) marshal(w *wire.Writer) {
	var kinds, lengths, values wire.Writer
	var shifts [Kinds]wire.Writer
	var next cursors
	for _, e := range m {
		kinds.Byte(byte(e.Kind))
		lengths.Size(e.Len)
		switch e.Kind {
		case Fill:
			values.Number(e.From)
		case FromBase:
			values.Count(int(e.Base))
		}
		if e.hasOffset() {
			shifts[e.Kind].Shift(e.From - *next.of(e))
			*next.of(e) = e.From + e.Len
		}
	}
	for _, column := range []wire.Writer{kinds, lengths, values, shifts[FromBase], shifts[Stored], shifts[Repeated]} {
		w.Block(column)
	}
}

// readMap reads at most room extents for img and checks that each one stays
// inside its source.
func (x *Index) readMap(r *wire.Reader, img *Image, room int) {
	kinds, lengths, values := r.Block(), r.Section(), r.Section()
	shifts := [Kinds]*wire.Reader{FromBase: r.Section(), Stored: r.Section(), Repeated: r.Section()}
	if len(kinds) > min(room, lengths.Len()) {
		r.Fail("the map has too many extents")
		return
	}
	img.Map = make(Map, 0, len(kinds))
	var next cursors
	for _, kind := range kinds {
		e := Extent{Kind: Kind(kind), Start: img.Map.Size()}
		e.Len = lengths.Size(img.Size - e.Start)
		switch e.Kind {
		case Fill:
			e.From = values.Number(255)
		case FromBase:
			e.Base = uint16(values.Count(len(x.Bases) - 1))
		}
		if e.hasOffset() {
			e.From = *next.of(e) + shifts[e.Kind].Shift()
			*next.of(e) = e.From + e.Len
		}
		if r.Err() != nil || !x.holds(img, e) {
			r.Fail("an extent is empty, of no known kind or outside its source")
			return
		}
		img.Map = append(img.Map, e)
	}
	if img.Map.Size() != img.Size {
		r.Fail("a map is shorter than its image")
	}
	for _, column := range []*wire.Reader{lengths, values, shifts[FromBase], shifts[Stored], shifts[Repeated]} {
		column.End()
	}
}

func (x *Index) holds(img *Image, e Extent) bool {
	switch {
	case e.Len == 0 || e.Kind >= Kinds || e.From < 0:
		return false
	case e.Kind == Unchanged:
		return img.Base != NoBase && e.End() <= x.Bases[img.Base].Size
	case e.Kind == FromBase:
		return e.From+e.Len <= x.Bases[e.Base].Size
	case e.InStore():
		return e.From+e.Len <= x.StoreSize()
	}
	return true
}
