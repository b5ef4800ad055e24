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

const (
	// anchorSpacing is the mean distance between anchors in varied data.
	anchorSpacing = 64
	// anchorWindow is how many bytes from an anchor on its hash covers.
	anchorWindow = 16
	// maxAnchorsInBlock thins out data that is a short pattern, whose anchors are dense.
	maxAnchorsInBlock = 4
)

// appendAnchors appends the anchors of data that table would keep, or all if it is nil.
func appendAnchors(anchors []Anchor, data []byte, spacing uint64, table *locator.Table) []Anchor {
	var buffer [128]uint64
	var last uint64
	for start := 0; start+blockSize+anchorWindow <= len(data); start += len(buffer) * blockSize {
		flags := buffer[:min(len(buffer), (len(data)-start-anchorWindow)/blockSize)]
		selectAnchors(flags, data[start:], byte(spacing-1))
		// Blocks with an anchor are listed first, since a test for each would be mispredicted half the time.
		var blocks [len(buffer)]uint8
		count := 0
		for block, found := range flags {
			blocks[count] = uint8(block)
			count += int((found | -found) >> 63)
		}
		for _, block := range blocks[:count] {
			for found, taken := flags[block], 0; found != 0 && taken < maxAnchorsInBlock; found, taken = found&(found-1), taken+1 {
				position := start + int(block)*blockSize + bits.TrailingZeros64(found)
				if hash := hashWindow(data[position:]); hash != last && (table == nil || table.Keeps(hash)) {
					anchors, last = append(anchors, Anchor{hash, int32(position)}), hash
				}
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
