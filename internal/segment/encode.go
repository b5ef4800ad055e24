package segment

import (
	"io"
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/wire"
)

// Encoder packs segments. It is not safe for concurrent use.
type Encoder struct {
	Codec codec.Encoder
	Bases []io.ReaderAt

	literals, differences, dictionary, scratch []byte
}

// Append appends a packed segment to dst. Where an op is a Delta, data holds
// the differences. Where it is a Copy, data is not looked at.
func (e *Encoder) Append(dst []byte, recipe *Recipe, data []byte) (_ []byte, err error) {
	if e.dictionary, err = readDictionary(e.dictionary, recipe.Dictionary, e.Bases); err != nil {
		return nil, err
	}
	e.literals, e.differences = slices.Grow(e.literals[:0], len(data)), e.differences[:0]
	at := 0
	for _, op := range recipe.Ops {
		switch op.Action {
		case Literal:
			start := len(e.literals)
			e.literals = e.literals[:start+op.Len]
			op.Filter.Apply(e.literals[start:], data[at:at+op.Len], at)
		case Delta:
			e.differences = append(e.differences, data[at:at+op.Len]...)
		}
		at += op.Len
	}
	out := wire.Writer(dst)
	e.appendPart(&out, recipe.marshal(), nil)
	e.appendPart(&out, e.literals, e.dictionary)
	e.appendPart(&out, e.differences, nil)
	return out, nil
}

func (e *Encoder) appendPart(out *wire.Writer, part, dictionary []byte) {
	out.Count(len(part))
	if len(part) == 0 {
		return
	}
	e.scratch = e.Codec.Append(e.scratch[:0], part, dictionary)
	if len(e.scratch) < len(part) {
		out.Byte(byte(e.Codec.Codec))
		out.Block(e.scratch)
	} else {
		out.Byte(byte(codec.Stored))
		out.Block(part)
	}
}

func readDictionary(buffer []byte, parts []BaseRange, bases []io.ReaderAt) ([]byte, error) {
	buffer = buffer[:0]
	for _, part := range parts {
		start := len(buffer)
		buffer = slices.Grow(buffer, part.Len)[:start+part.Len]
		if err := chunk.ReadFull(bases[part.Base], buffer[start:], part.From); err != nil {
			return nil, err
		}
	}
	return buffer, nil
}
