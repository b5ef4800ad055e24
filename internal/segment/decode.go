package segment

import (
	"errors"
	"io"
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

// Content is a segment decoded as far as it can be without other segments.
type Content struct {
	// Data is final except at the Loans, where the lender's bytes are still to be added.
	Data     []byte
	Loans    []Loan
	Borrowed Borrowed
}

// Loan is a stretch of a segment that needs bytes of an earlier one.
type Loan struct {
	At, Len int   // in the segment
	From    int64 // in the store
}

// Decoder decodes the segments of one overlay. It is not safe for concurrent use.
type Decoder struct {
	Index *format.Index
	Bases []io.ReaderAt

	codec                                   codec.Decoder
	recipe                                  Recipe
	literals, differences, dictionary, text []byte
}

// Decode checks packed against the digest of segment number and decodes it into
// out, whose buffers it reuses. Errors from reading a base come back as they are.
func (d *Decoder) Decode(out *Content, number int, packed []byte) (err error) {
	info, name := d.Index.Segments[number], format.SegmentName(number)
	if err := info.Check(packed, name); err != nil {
		return err
	}
	in := wire.NewReader(packed)
	d.text = d.readPart(in, d.text, format.MaxSegmentSize, nil)
	if in.Err() != nil {
		return format.Damaged(name, in.Err())
	}
	if err := d.recipe.unmarshal(d.text, d.Index, number); err != nil {
		return format.Damaged(name, err)
	}
	if d.dictionary, err = readDictionary(d.dictionary, d.recipe.Dictionary, d.Bases); err != nil {
		return err
	}
	var sizes [actions]int
	for _, op := range d.recipe.Ops {
		sizes[op.Action] += op.Len
	}
	d.literals = d.readPart(in, d.literals, sizes[Literal], d.dictionary)
	d.differences = d.readPart(in, d.differences, sizes[Delta], nil)
	in.End()
	if len(d.literals) != sizes[Literal] || len(d.differences) != sizes[Delta] {
		in.Fail("its parts do not fit its recipe")
	}
	if in.Err() != nil {
		return format.Damaged(name, in.Err())
	}
	out.Data = slices.Grow(out.Data[:0], int(info.Size))[:info.Size]
	return d.runOps(out)
}

func (d *Decoder) readPart(in *wire.Reader, buffer []byte, limit int, dictionary []byte) []byte {
	size := in.Count(limit)
	buffer = slices.Grow(buffer[:0], size)[:size]
	if size == 0 {
		return buffer
	}
	id, packed := codec.ID(in.Byte()), in.Block()
	if id == codec.LZMA2 && d.Index.Features&format.FeatureLZMA2 == 0 {
		in.Fail("it uses LZMA2, which the header does not announce")
	}
	if in.Err() == nil {
		if err := d.codec.Decode(id, buffer, packed, dictionary); err != nil {
			in.Fail(err.Error())
		}
	}
	return buffer
}

func (d *Decoder) runOps(out *Content) error {
	out.Loans, out.Borrowed = out.Loans[:0], BorrowedBy(d.recipe.Ops)
	literals, differences := d.literals, d.differences
	at := 0
	for _, op := range d.recipe.Ops {
		target := out.Data[at : at+op.Len]
		switch {
		case op.Action == Literal:
			op.Filter.Undo(target, literals[:op.Len], at)
			literals = literals[op.Len:]
		case op.Source == FromStore:
			clear(target)
			out.Loans = append(out.Loans, Loan{At: at, Len: op.Len, From: op.From})
		default:
			if err := chunk.ReadFull(d.Bases[op.Source], target, op.From); err != nil {
				return err
			}
		}
		if op.Action == Delta {
			Add(target, differences)
			differences = differences[op.Len:]
		}
		at += op.Len
	}
	return nil
}

// CheckLender returns an error if the loan reads bytes that its lender, which
// starts at lenderStart in the store, has borrowed itself.
func (l Loan) CheckLender(borrowed Borrowed, lenderStart int64) error {
	start := int(l.From - lenderStart)
	if borrowed.ClearUntil(start, start+l.Len) < start+l.Len {
		return format.Damaged("store", errors.New("a segment borrows bytes that are themselves borrowed"))
	}
	return nil
}
