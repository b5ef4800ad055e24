package fuse

import (
	"math/bits"
	"sync/atomic"

	"ovc.example/ovc/image"
)

const (
	minGranuleBits = 12
	maxGranules    = 4 << 20
)

// marks is a growing set of places in a file, with a bit for each granule. It is
// safe for concurrent use.
type marks struct {
	granuleBits int
	words       []atomic.Uint64
}

func newMarks(size int64) *marks {
	granuleBits := max(minGranuleBits, bits.Len64(uint64(size/maxGranules)))
	return &marks{granuleBits: granuleBits, words: make([]atomic.Uint64, size>>granuleBits/64+1)}
}

func (m *marks) add(start, end int64) {
	for g := start >> m.granuleBits; g <= (end-1)>>m.granuleBits; g++ {
		m.words[g/64].Or(1 << (g % 64))
	}
}

// first returns a run of marked bytes between start and end, the earliest one.
func (m *marks) first(start, end int64) image.Range {
	for g := start >> m.granuleBits; g<<m.granuleBits < end; g += 64 - g%64 {
		if word := m.words[g/64].Load() >> (g % 64); word != 0 {
			skip := bits.TrailingZeros64(word)
			from := g + int64(skip)
			to := from + int64(bits.TrailingZeros64(^(word >> skip)))
			return image.Range{Start: max(start, from<<m.granuleBits), End: min(end, to<<m.granuleBits)}
		}
	}
	return image.Range{}
}
