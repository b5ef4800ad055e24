package zstdenc

import (
	"encoding/binary"
	"errors"

	"github.com/klauspost/compress/huff0"
)

// Types of literals section.
const (
	rawLiterals = iota
	repeatedLiteral
	huffmanLiterals
	treelessLiterals
)

// literalCoder writes literals sections.
type literalCoder struct{ huffman huff0.Scratch }

// forget keeps the next section from relying on an earlier section's table.
func (c *literalCoder) forget() { c.huffman.Reuse = huff0.ReusePolicyNone }

func (c *literalCoder) append(dst, literals []byte) []byte {
	const tooFewToCode, singleStreamLimit = 8, 1 << 10
	if len(literals) < tooFewToCode {
		return append(appendPlainHeader(dst, rawLiterals, len(literals)), literals...)
	}
	compress := huff0.Compress4X
	if len(literals) < singleStreamLimit {
		compress = huff0.Compress1X
	}
	packed, reused, err := compress(literals, &c.huffman)
	if errors.Is(err, huff0.ErrUseRLE) {
		return append(appendPlainHeader(dst, repeatedLiteral, len(literals)), literals[0])
	}
	if err != nil { // Huffman coding does not shrink them.
		return append(appendPlainHeader(dst, rawLiterals, len(literals)), literals...)
	}
	c.huffman.Reuse = huff0.ReusePolicyAllow

	kind, format, width := uint64(huffmanLiterals), uint64(3), 18
	if reused {
		kind = treelessLiterals
	}
	if len(literals) < singleStreamLimit {
		format, width = 0, 10
	} else if len(literals) < 1<<14 {
		format, width = 2, 14
	}
	header := kind | format<<2 | uint64(len(literals))<<4 | uint64(len(packed))<<(4+width)
	dst = binary.LittleEndian.AppendUint64(dst, header)[:len(dst)+(4+2*width)/8]
	return append(dst, packed...)
}

func appendPlainHeader(dst []byte, kind byte, n int) []byte {
	switch {
	case n < 1<<5:
		return append(dst, kind|byte(n<<3))
	case n < 1<<12:
		return append(dst, kind|1<<2|byte(n<<4), byte(n>>4))
	default:
		return append(dst, kind|3<<2|byte(n<<4), byte(n>>4), byte(n>>12))
	}
}
