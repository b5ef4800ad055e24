// Package segment encodes and decodes the content of one segment: a recipe, and
// the literals and differences that it uses. docs/format.md defines the bytes.
package segment

import (
	"ovc.example/ovc/internal/filter"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

// Limits on the base bytes that prime a segment's literals.
const (
	maxDictionarySize   = 16 << 20
	maxDictionaryRanges = 1 << 16
)

// Action is what an op does.
type Action uint8

// The actions.
const (
	Literal Action = iota // take bytes from the literals
	Copy                  // take bytes from a source
	Delta                 // take bytes from a source and add the differences
	actions
)

// FromStore is the source number of earlier segments. Bases count from 0.
const FromStore = -1

// Op makes the next Len bytes of a segment.
type Op struct {
	Action Action
	Filter filter.Filter // for a Literal
	Len    int
	Source int // a base, or FromStore
	From   int64
}

// Borrows reports whether the op needs another segment.
func (op Op) Borrows() bool { return op.Action != Literal && op.Source == FromStore }

// BaseRange is a stretch of a base.
type BaseRange struct {
	Base int
	From int64
	Len  int
}

// Recipe says how a segment is made.
type Recipe struct {
	Dictionary []BaseRange
	Ops        []Op
}

// maxOps keeps the memory for a recipe in proportion to its segment.
func maxOps(size int) int { return size/8 + 16 }

func (r *Recipe) marshal() []byte {
	var dictionary, actions, lengths, sources, shifts wire.Writer
	var next int64
	for _, part := range r.Dictionary {
		dictionary.Count(part.Base)
		dictionary.Shift(part.From - next)
		dictionary.Size(int64(part.Len))
		next = part.From + int64(part.Len)
	}
	// An offset is coded against the last op with the same source, as if that op had gone on.
	diagonals := map[int]int64{}
	var at int64
	for _, op := range r.Ops {
		actions.Byte(byte(op.Action) | byte(op.Filter.Kind)<<2)
		lengths.Size(int64(op.Len))
		if op.Filter.Kind.HasStride() {
			sources.Count(int(op.Filter.Stride))
		}
		if op.Action != Literal {
			sources.Count(op.Source + 1)
			shifts.Shift(op.From - at - diagonals[op.Source])
			diagonals[op.Source] = op.From - at
		}
		at += int64(op.Len)
	}
	var all wire.Writer
	for _, column := range []wire.Writer{dictionary, actions, lengths, sources, shifts} {
		all.Block(column)
	}
	return all
}

// unmarshal reads the recipe of segment number, and checks that it fills the
// segment and reads only what exists.
func (r *Recipe) unmarshal(data []byte, index *format.Index, number int) error {
	in := wire.NewReader(data)
	r.readDictionary(in.Section(), index)
	r.readOps(in, index, number)
	in.End()
	return in.Err()
}

func (r *Recipe) readDictionary(in *wire.Reader, index *format.Index) {
	r.Dictionary = r.Dictionary[:0]
	var next int64
	for room := maxDictionarySize; in.Len() > 0; {
		part := BaseRange{Base: in.Count(len(index.Bases) - 1), From: next + in.Shift(), Len: int(in.Size(int64(room)))}
		next, room = part.From+int64(part.Len), room-part.Len
		if in.Err() != nil || part.Len == 0 || part.From < 0 || next > index.Bases[part.Base].Size || len(r.Dictionary) >= maxDictionaryRanges {
			in.Fail("its dictionary is outside the base or in too many pieces")
			return
		}
		r.Dictionary = append(r.Dictionary, part)
	}
}

func (r *Recipe) readOps(in *wire.Reader, index *format.Index, number int) {
	codes, lengths, sources, shifts := in.Block(), in.Section(), in.Section(), in.Section()
	size := index.Segments[number].Size
	if len(codes) > maxOps(int(size)) {
		in.Fail("it has too many ops")
		return
	}
	r.Ops = r.Ops[:0]
	diagonals := map[int]int64{}
	var at int64
	var lenders Lenders
	for _, code := range codes {
		op := Op{Action: Action(code & 3), Filter: filter.Filter{Kind: filter.Kind(code >> 2)}, Len: int(lengths.Size(size - at))}
		if op.Filter.Kind.HasStride() {
			op.Filter.Stride = uint16(sources.Count(filter.MaxStride))
		}
		if op.Action != Literal {
			op.Source = sources.Count(len(index.Bases)) - 1
			diagonals[op.Source] += shifts.Shift()
			op.From = at + diagonals[op.Source]
		}
		if in.Err() != nil || !op.valid(index, number) {
			in.Fail("an op is empty, unknown or outside its source")
			return
		}
		if op.Borrows() && !lenders.Admit(index.SegmentAt(op.From), int(at), op.Len) {
			in.Fail("a chunk needs too many other segments")
			return
		}
		r.Ops = append(r.Ops, op)
		at += int64(op.Len)
	}
	if at != size {
		in.Fail("its ops do not fill it")
	}
	lengths.End()
	sources.End()
	shifts.End()
}

func (op Op) valid(index *format.Index, number int) bool {
	end := op.From + int64(op.Len)
	switch {
	case op.Len == 0 || op.Action >= actions || op.From < 0:
		return false
	case op.Action == Literal:
		return op.Filter.Kind < filter.Kinds && (op.Filter.Stride > 0) == op.Filter.Kind.HasStride()
	case op.Filter.Kind != filter.None:
		return false
	case op.Source == FromStore:
		lender := index.SegmentAt(op.From)
		return lender < number && end <= index.Segments[lender].End()
	default:
		return end <= index.Bases[op.Source].Size
	}
}
