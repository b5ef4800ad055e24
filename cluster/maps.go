package cluster

import (
	"fmt"
	"maps"
	"slices"
)

// Maps are the block maps of a set of images, by number. Remove and Partition
// need maps that pass Check.
type Maps map[int]*Map

func (all Maps) numbers() []int { return slices.Sorted(maps.Keys(all)) }

// Check fails unless every extent leads to blocks that their image owns.
func (all Maps) Check() error {
	for _, number := range all.numbers() {
		if all[number].image != number {
			return fmt.Errorf("the map of image %d is that of image %d", number, all[number].image)
		}
		for _, e := range all[number].extents {
			owner, owned := all[e.To.Image]
			if owned {
				_, owned = owner.Rank(e.To.Block, e.Count)
			}
			if !owned {
				return fmt.Errorf("the map of image %d leads to blocks that image %d does not own", number, e.To.Image)
			}
		}
	}
	return nil
}

// Remove returns the maps that change when an image goes: those that point into
// it. Each block that it owns passes to the next image that holds it. The
// receiver is left as it is.
func (all Maps) Remove(image int) Maps {
	gone, rebuilt := all[image], Maps{}
	if gone == nil {
		return rebuilt
	}
	heirs := make([]Place, gone.Owned())
	for rank := range heirs {
		heirs[rank].Image = image
	}
	for _, number := range all.numbers() {
		old := all[number].extents
		if number == image || !slices.ContainsFunc(old, func(e Extent) bool { return e.To.Image == image }) {
			continue
		}
		extents := make([]Extent, 0, len(old))
		for _, e := range old {
			if e.To.Image != image {
				extents = Append(extents, e)
				continue
			}
			rank, _ := gone.Rank(e.To.Block, e.Count)
			for i := range e.Count {
				heir := &heirs[rank+i]
				if heir.Image == image {
					*heir = Place{number, e.Block + i}
				}
				extents = Append(extents, Extent{e.Block + i, 1, *heir})
			}
		}
		rebuilt[number] = newMap(number, extents)
	}
	return rebuilt
}
