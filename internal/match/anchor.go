// Package match finds the byte ranges of a segment that a base or an earlier
// segment holds too, at any offset, exactly or nearly.
package match

import (
	"encoding/binary"
	"math/bits"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/locator"
)

// Anchor is a position that its content alone selects, so that two copies of
// some bytes have anchors at the same spots wherever they lie.
type Anchor struct {
	Hash     uint64
	Position int32
}

const (
	// anchorSpacing is the mean distance between anchors in varied data.
	anchorSpacing = 64
	// anchorWindow is how many bytes from an anchor on its hash covers.
	anchorWindow = 16
	// maxAnchorsInBlock thins out data that is a short pattern, whose anchors are dense.
	maxAnchorsInBlock = 4
)

const lanes = 0x0101010101010101

// selected has bit 7 set in each byte whose position is an anchor: where a mix
// of four bytes has a set value, as far as mask covers it. So the anchors
// at twice anchorSpacing are among those at anchorSpacing.
func selected(data []byte, mask uint64) uint64 {
	_ = data[10]
	mix := binary.LittleEndian.Uint64(data) ^
		binary.LittleEndian.Uint64(data[1:])<<1&(0xfe*lanes) ^
		binary.LittleEndian.Uint64(data[2:])>>2&(0x3f*lanes) ^
		binary.LittleEndian.Uint64(data[3:])<<2&(0xfc*lanes)
	return ^((mix^0x2b*lanes)&mask + 0x7f*lanes) & (0x80 * lanes)
}

// appendAnchors appends the anchors of data that table would keep, or all if it is nil.
func appendAnchors(anchors []Anchor, data []byte, spacing uint64, table *locator.Table) []Anchor {
	const block = 64
	mask := (spacing - 1) * lanes
	var last uint64
	for at := 0; at+block+anchorWindow <= len(data); at += block {
		if at%chunk.Size == 0 && at+chunk.Size <= len(data) && chunk.Zero(data[at:at+chunk.Size]) {
			at += chunk.Size - block
			continue
		}
		window := (*[block + anchorWindow]byte)(data[at:])
		// The product gathers a word's eight flags into its top byte.
		const gather = 0x0002040810204081
		found := selected(window[0:], mask)*gather>>56 | selected(window[8:], mask)*gather>>56<<8 |
			selected(window[16:], mask)*gather>>56<<16 | selected(window[24:], mask)*gather>>56<<24 |
			selected(window[32:], mask)*gather>>56<<32 | selected(window[40:], mask)*gather>>56<<40 |
			selected(window[48:], mask)*gather>>56<<48 | selected(window[56:], mask)*gather>>56<<56
		for taken := 0; found != 0 && taken < maxAnchorsInBlock; taken++ {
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
	first, second := binary.LittleEndian.Uint64(window), binary.LittleEndian.Uint64(window[8:])
	return fold(fold(first^0x9e3779b97f4a7c15, second^0xc2b2ae3d27d4eb4f), 0xd6e8feb86659fd93)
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
