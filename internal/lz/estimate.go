package lz

import (
	"encoding/binary"
	"math/bits"
)

// Estimate is about the size of data once a hasty search has replaced its repeats, with no
// entropy coding. It is the same on every processor, as the estimates of libraries are not.
func Estimate(data []byte) int {
	const (
		tableBits = 13
		matchCost = 3 // bytes
	)
	var last [1 << tableBits]uint32 // by hash, the latest position
	size, literals := 0, 0          // where the open run of literals starts
	for pos := 1; pos+8 <= len(data); {
		word := binary.LittleEndian.Uint64(data[pos:])
		slot := &last[word<<16*0x9e3779b97f4a7c15>>(64-tableBits)] // six bytes count
		from := int(*slot)
		*slot = uint32(pos)
		if binary.LittleEndian.Uint32(data[from:]) != uint32(word) {
			pos += 1 + min((pos-literals)>>5, 64) // What has long had no repeat is skimmed.
			continue
		}
		end := pos + commonPrefix(data[from:], data[pos:])
		for from > 0 && pos > literals && data[from-1] == data[pos-1] {
			from, pos = from-1, pos-1
		}
		size += pos - literals + matchCost
		pos, literals = end, end
	}
	return size + len(data) - literals
}

// commonPrefix counts the equal bytes at the starts of long and short.
func commonPrefix(long, short []byte) (n int) {
	for ; n+8 <= len(short); n += 8 {
		if diff := binary.LittleEndian.Uint64(long[n:]) ^ binary.LittleEndian.Uint64(short[n:]); diff != 0 {
			return n + bits.TrailingZeros64(diff)>>3
		}
	}
	for n < len(short) && long[n] == short[n] {
		n++
	}
	return n
}
