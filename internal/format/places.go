package format

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// Place is a run of the store's bytes and a spot in an image where they belong.
type Place struct {
	From, Len int64
	At        int64
	Image     int
}

// Places is a list of places in the order of the store.
type Places []Place

// PlacesOf lists the images' extents of one kind, Stored or Repeated.
func PlacesOf(images []Image, kind Kind) Places {
	count := 0
	for _, img := range images {
		for _, e := range img.Map {
			if e.Kind == kind {
				count++
			}
		}
	}
	places := make(Places, 0, count)
	for i, img := range images {
		for _, e := range img.Map {
			if e.Kind == kind {
				places = append(places, Place{From: e.From, Len: e.Len, At: e.Start, Image: i})
			}
		}
	}
	// A stable sort would give the same order, far more slowly.
	slices.SortFunc(places, func(a, b Place) int {
		if a.From != b.From {
			return cmp.Compare(a.From, b.From)
		}
		return cmp.Or(cmp.Compare(a.Image, b.Image), cmp.Compare(a.At, b.At))
	})
	return places
}

// Clip returns the part of p that holds the store's bytes from start to end.
// Its Len is not positive if there is none.
func (p Place) Clip(start, end int64) Place {
	start, end = max(start, p.From), min(end, p.From+p.Len)
	return Place{From: start, Len: end - start, At: p.At + start - p.From, Image: p.Image}
}

// From returns the places that end after the store's byte at off. The places
// must not overlap, as those of Stored extents do not.
func (places Places) From(off int64) Places {
	return places[sort.Search(len(places), func(i int) bool { return places[i].From+places[i].Len > off }):]
}

// Within yields the parts of the places that hold the store's bytes from start
// to end. The places must not overlap.
func (places Places) Within(start, end int64) iter.Seq[Place] {
	return func(yield func(Place) bool) {
		for _, p := range places.From(start) {
			if p.From >= end || !yield(p.Clip(start, end)) {
				return
			}
		}
	}
}

// tile reports whether the places cover a store of the given size exactly once.
func (places Places) tile(size int64) bool {
	var next int64
	for _, p := range places {
		if p.From != next {
			return false
		}
		next += p.Len
	}
	return next == size
}
