package lazy

import (
	"math"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
)

// Overlays that copy from each other can multiply their extents, so resolving gives up past these.
const (
	maxResolveSteps   = 32 << 20
	maxResolvedExtras = 2 << 20 // extents beyond the image's own
)

// Resolved returns the image with one map in place of those of the overlays
// below it, so that a read costs the same however many there are.
func (m *Image) Resolved() *Image {
	if !slices.ContainsFunc(m.view.Bases, func(base image.Image) bool { _, ok := base.(*Image); return ok }) {
		return m
	}
	r := resolver{stores: map[*Store]uint16{}, bases: map[*image.Image]uint16{}, limit: len(m.view.Image.Map) + maxResolvedExtras}
	if !r.add(m, 0, m.Size()) {
		return m
	}
	return newImage(&format.Image{Identity: m.view.Image.Identity, Base: format.NoBase, Map: r.extents}, r.baseList, r.storeList)
}

type resolver struct {
	extents      format.Map
	steps, limit int

	stores    map[*Store]uint16
	storeList []*Store
	bases     map[*image.Image]uint16 // by address, since not every image can be compared
	baseList  []image.Image
}

// add appends the sources of a range of m, or returns false past the limits.
func (r *resolver) add(m *Image, start, end int64) bool {
	for _, e := range m.within(start, end) {
		if r.steps++; r.steps > maxResolveSteps || len(r.extents) > r.limit || len(r.baseList) == math.MaxUint16 {
			return false
		}
		if e = e.Clip(start, end); e.Kind == format.Unchanged {
			e.Kind, e.Base, e.From = format.FromBase, uint16(m.view.Image.Base), e.Start
		}
		switch {
		case e.InStore():
			s := m.stores[e.Base]
			e.Base = number(r.stores, &r.storeList, s, s)
		case e.Kind == format.FromBase:
			base := &m.view.Bases[e.Base]
			if below, ok := (*base).(*Image); ok {
				if !r.add(below, e.From, e.From+e.Len) {
					return false
				}
				continue
			}
			e.Base = number(r.bases, &r.baseList, base, *base)
		}
		r.extents = r.extents.Append(e)
	}
	return true
}

// number returns the position of item in list, which it joins if its key is new.
func number[Key comparable, Item any](numbers map[Key]uint16, list *[]Item, key Key, item Item) uint16 {
	n, ok := numbers[key]
	if !ok {
		n = uint16(len(*list))
		numbers[key], *list = n, append(*list, item)
	}
	return n
}
