package format

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// Claim is what a header says of its overlay, before anything has been checked.
type Claim struct {
	Digest Digest
	// HeadSize is that of header and index together, or 0 if it is over the limit.
	HeadSize int64
}

// Peek reads the header that start begins with, or returns false if there is none.
func Peek(start []byte) (Claim, bool) {
	var h header
	if _, err := binary.Decode(start, binary.LittleEndian, &h); err != nil || !bytes.HasPrefix(start, []byte(Magic)) {
		return Claim{}, false
	}
	if h.IndexPacked > MaxIndexSize {
		return Claim{Digest: h.Digest}, true
	}
	return Claim{h.Digest, HeaderSize + int64(h.NamesLength) + int64(h.IndexPacked)}, true
}

// Digested returns the bytes of a head whose SHA-256 is the overlay's digest.
func Digested(head []byte) []byte { return slices.Concat(head[:digestOffset], head[HeaderSize:]) }

// Undigested returns the head that has the given header and Digested bytes.
func Undigested(header, digested []byte) []byte {
	return slices.Concat(header, digested[min(len(digested), digestOffset):])
}
