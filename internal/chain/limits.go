package chain

import (
	"fmt"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
)

// MaxExtents bounds the maps of a chain together. Only tests change it.
var MaxExtents = format.MaxExtents

func tooManyExtents() error {
	return fmt.Errorf("the maps of a chain may have %d extents in all; fold an earlier overlay of it with ovc flatten", MaxExtents)
}

func extentsOf(index *format.Index) (count int) {
	for _, img := range index.Images {
		count += len(img.Map)
	}
	return count
}

// CheckChild refuses a new overlay that could not be opened on top of the chain.
func (c *Chain) CheckChild(child *format.Index) error {
	if child.Parent != nil && extentsOf(child)+c.extents+c.spared > MaxExtents {
		return tooManyExtents()
	}
	return nil
}

// CheckRoom refuses a chain whose child would have too many ancestors. It comes before OpenBases.
func (c *Chain) CheckRoom() error {
	ancestors := len(c.levels)
	if c.levels[ancestors-1].Index.Parent != nil { // Other readers get the base from that one.
		ancestors++
	}
	if ancestors > lineage.MaxDepth {
		return lineage.ErrTooDeep
	}
	return nil
}
