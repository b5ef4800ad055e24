package paging

import (
	"bytes"
	"encoding/binary"
)

// Cursor reads a series of values and remembers the first failure, after which
// every value is zero. Check Err before trusting any of them.
type Cursor struct {
	space *Space
	Err   error
}

// Cursor starts a series of reads.
func (s *Space) Cursor() Cursor { return Cursor{space: s} }

func (c *Cursor) read(p []byte, virtual uint64) {
	if c.Err == nil {
		c.Err = c.space.Read(p, virtual)
	}
	if c.Err != nil {
		clear(p)
	}
}

// U64 reads a pointer or a long.
func (c *Cursor) U64(virtual uint64) uint64 {
	var word [8]byte
	c.read(word[:], virtual)
	return binary.LittleEndian.Uint64(word[:])
}

// U32 reads an int.
func (c *Cursor) U32(virtual uint64) uint32 {
	var word [4]byte
	c.read(word[:], virtual)
	return binary.LittleEndian.Uint32(word[:])
}

// String reads a C string of at most limit bytes.
func (c *Cursor) String(virtual uint64, limit int) string {
	const piece = 64 // aligned pieces never reach into a page beyond the string
	var text []byte
	for len(text) < limit {
		var buf [piece]byte
		p := buf[:min(piece-int(virtual%piece), limit-len(text))]
		c.read(p, virtual)
		if end := bytes.IndexByte(p, 0); end >= 0 {
			return string(append(text, p[:end]...))
		}
		text, virtual = append(text, p...), virtual+uint64(len(p))
	}
	return string(text)
}
