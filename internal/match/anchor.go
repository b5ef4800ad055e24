// Package match finds the byte ranges of a segment that a base or an earlier
// segment holds too, at any offset, exactly or nearly.
package match

import (
	"encoding/binary"
	"math/bits"

	"ovc.example/ovc/internal/locator"
)

// Anchor is a position that its content alone selects, so that two copies of
// some bytes have anchors at the same spots wherever they lie.
type Anchor struct {
	Hash     uint64
	Position int32
}

// anchorWindow is how many bytes from an anchor on its hash covers.
const anchorWindow = 32

const lanes = 0x0101010101010101

// selected has bit 7 set in each byte whose position is an anchor: where a mix
// of four bytes has a set value, which holds for one position in 2^len(mask).
func selected(data []byte, mask uint64) uint64 {
	_ = data[10]
	mix := binary.LittleEndian.Uint64(data) ^
		binary.LittleEndian.Uint64(data[1:])<<1&(0xfe*lanes) ^
		binary.LittleEndian.Uint64(data[2:])>>2&(0x3f*lanes) ^
		binary.LittleEndian.Uint64(data[3:])<<2&(0xfc*lanes)
	return ^((mix^0x2b*lanes)&mask + 0x7f*lanes) & (0x80 * lanes)
}

// appendAnchors appends the anchors of data whose hashes one of the tables keeps.
func appendAnchors(anchors []Anchor, data []byte, table *locator.Table) []Anchor {
	const block = 64
	mask := uint64(T.Spacing-1) * lanes
	var last uint64
	for at := 0; at+block+anchorWindow <= len(data); at += block {
		window := data[at : at+block+anchorWindow]
		var found uint64
		for word := range block / 8 {
			// The product gathers the eight flags into one byte.
			found |= selected(window[word*8:], mask) * 0x0002040810204081 >> 56 << (word * 8)
		}
		// Dense anchors say that the data is a short pattern: a few of them are enough.
		for taken := 0; found != 0 && taken < 4; taken++ {
			position := bits.TrailingZeros64(found)
			found &= found - 1
			if hash := hashWindow(window[position:]); hash != last && (table == nil || table.Keeps(hash)) {
				anchors, last = append(anchors, Anchor{hash, int32(at + position)}), hash
			}
		}
	}
	return anchors
}

func hashWindow(window []byte) uint64 {
	_ = window[anchorWindow-1]
	word := binary.LittleEndian.Uint64
	return fold(fold(word(window)^0xa0761d6478bd642f, word(window[8:])^0xe7037ed1a0b428db)^(word(window[16:])&T.W3), (word(window[24:])&T.W4)^0x8ebc6af09c88c6e3)
}

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

// touch loads the anchors' slots together, which is far faster than missing the cache for one at a time.
func touch(table *locator.Table, anchors []Anchor) (sum uint64) {
	for _, anchor := range anchors {
		sum += table.Touch(anchor.Hash)
	}
	return sum
}
