// Package cluster works out what a set of images share, from their block maps.
//
// A block is 4 KiB of an image, and images have numbers. Each distinct block
// other than zeros has one canonical place: in the lowest-numbered image that
// holds it, the lowest block that does. An image owns the blocks whose canonical
// place is in it.
package cluster

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"sort"
)

// maxBlocks keeps sums of block numbers, and their byte offsets, from overflowing.
const maxBlocks = 1 << 48

// Place is a block of an image.
type Place struct {
	Image int
	Block int64
}

// Extent says that Count blocks from Block on have their canonical places from To on.
type Extent struct {
	Block, Count int64
	To           Place
}

// End is the block after the extent.
func (e Extent) End() int64 { return e.Block + e.Count }

// Append adds an extent to a sorted list, as a part of the last one if it continues that.
func Append(extents []Extent, e Extent) []Extent {
	if n := len(extents); n > 0 {
		if last := &extents[n-1]; last.End() == e.Block && e.To == (Place{last.To.Image, last.To.Block + last.Count}) {
			last.Count += e.Count
			return extents
		}
	}
	return append(extents, e)
}

// Map sends each block of an image, other than zeros, to its canonical place. It never changes.
type Map struct {
	image   int
	extents []Extent
	// ranks count the owned blocks before each extent, and end with their total.
	ranks []int64
	// sections divide the blocks equally, 1<<shift to each. They hold the first
	// extent that ends after their start.
	sections []int32
	shift    int
}

// NewMap returns the map of an image, and keeps extents. It fails unless they are
// in order, not empty, and lead to no later image or block than their own.
func NewMap(image int, extents []Extent) (*Map, error) {
	var end int64
	for i, e := range extents {
		inRange := e.Block >= end && e.Count > 0 && e.Count <= maxBlocks-min(e.Block, maxBlocks) && e.To.Block >= 0 && e.To.Block <= maxBlocks
		if !inRange || e.To.Image > image || e.To.Image == image && e.To.Block > e.Block || i >= 1<<30 {
			return nil, fmt.Errorf("extent %d of the map of image %d is out of order", i, image)
		}
		end = e.End()
	}
	return newMap(image, extents), nil
}

func newMap(image int, extents []Extent) *Map {
	m := &Map{image: image, extents: extents, ranks: make([]int64, len(extents)+1)}
	for i, e := range extents {
		if m.ranks[i+1] = m.ranks[i]; m.owns(e) {
			m.ranks[i+1] += e.Count
		}
	}
	if len(extents) == 0 {
		return m
	}
	// Two to four sections an extent leave most of them inside one extent or one gap.
	end := extents[len(extents)-1].End()
	m.shift = bits.Len64(uint64(end / int64(4*len(extents))))
	m.sections = make([]int32, end>>m.shift+2)
	next := 0
	for i := range m.sections {
		for next < len(extents) && extents[next].End() <= int64(i)<<m.shift {
			next++
		}
		m.sections[i] = int32(next)
	}
	return m
}

func (m *Map) owns(e Extent) bool { return e.To == Place{m.image, e.Block} }

// find returns the index of the first extent that ends after block.
func (m *Map) find(block int64) int {
	section := max(block, 0) >> m.shift
	if section >= int64(len(m.sections)-1) {
		return len(m.extents)
	}
	low, high := int(m.sections[section]), int(m.sections[section+1])
	if low == high || m.extents[low].End() > block {
		return low
	}
	return low + sort.Search(high-low, func(i int) bool { return m.extents[low+i].End() > block })
}

// All yields the extents in order.
func (m *Map) All() iter.Seq[Extent] { return slices.Values(m.extents) }

// Between yields the parts of extents from block start up to end. The gaps are zeros.
func (m *Map) Between(start, end int64) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		for _, e := range m.extents[m.find(start):] {
			skip := max(start-e.Block, 0)
			part := Extent{e.Block + skip, min(e.End(), end) - e.Block - skip, Place{e.To.Image, e.To.Block + skip}}
			if part.Count <= 0 || !yield(part) {
				return
			}
		}
	}
}

// Owned is the number of blocks that the image owns.
func (m *Map) Owned() int64 { return m.ranks[len(m.extents)] }

// Rank returns how many blocks the image owns before block, and whether it owns
// all the count blocks from there.
func (m *Map) Rank(block, count int64) (rank int64, owned bool) {
	i := m.find(block)
	if i == len(m.extents) || !m.owns(m.extents[i]) || m.extents[i].Block > block {
		return m.ranks[i], false
	}
	return m.ranks[i] + block - m.extents[i].Block, count <= m.extents[i].End()-block
}
