package instance

import (
	"iter"
	"slices"
	"sort"
)

// Change is a range of an image that was written or zeroed.
type Change struct {
	Start, End int64
	Zero       bool
}

// leafSize bounds what one insertion has to move.
const leafSize = 256

// changeSet is sorted changes that do not overlap. Those that touch differ in kind.
type changeSet struct {
	leaves [][]Change // none is empty
	count  int
}

// position is a leaf and a place in it.
type position struct{ leaf, at int }

// search returns the first change for which after holds, as it does for all later
// ones. If there is none, that is the end of the last leaf.
func (s *changeSet) search(after func(Change) bool) position {
	leaf := sort.Search(len(s.leaves)-1, func(i int) bool { return after(s.leaves[i][len(s.leaves[i])-1]) })
	changes := s.leaves[leaf]
	return position{leaf, sort.Search(len(changes), func(i int) bool { return after(changes[i]) })}
}

// next returns the first change that ends after off.
func (s *changeSet) next(off int64) (Change, bool) {
	if s.count == 0 {
		return Change{}, false
	}
	p := s.search(func(c Change) bool { return c.End > off })
	if p.at == len(s.leaves[p.leaf]) {
		return Change{}, false
	}
	return s.leaves[p.leaf][p.at], true
}

func (s *changeSet) all() iter.Seq[Change] {
	return func(yield func(Change) bool) {
		for _, leaf := range s.leaves {
			for _, c := range leaf {
				if !yield(c) {
					return
				}
			}
		}
	}
}

// set puts c over whatever is there, and reports whether that made a difference.
func (s *changeSet) set(c Change) bool {
	if s.count == 0 {
		s.leaves, s.count = [][]Change{{c}}, 1
		return true
	}
	if old, ok := s.next(c.Start); ok && old.Zero == c.Zero && old.Start <= c.Start && c.End <= old.End {
		return false
	}
	// What holds the byte before c, or the byte after it, is cut or joined.
	var before, behind []Change
	if old, ok := s.next(c.Start - 1); ok && old.Start < c.Start {
		if old.Zero == c.Zero {
			c.Start = old.Start
		} else {
			before = []Change{{old.Start, c.Start, old.Zero}}
		}
	}
	if old, ok := s.next(c.End); ok && old.Start <= c.End {
		if old.Zero == c.Zero {
			c.End = old.End
		} else {
			behind = []Change{{c.End, old.End, old.Zero}}
		}
	}
	s.replace(slices.Concat(before, []Change{c}, behind))
	return true
}

// replace puts neighbouring changes in the place of all that they overlap, none
// of which reaches beyond them.
func (s *changeSet) replace(with []Change) {
	start, end := with[0].Start, with[len(with)-1].End
	from := s.search(func(c Change) bool { return c.End > start })
	to := s.search(func(c Change) bool { return c.Start >= end })
	for _, leaf := range s.leaves[from.leaf : to.leaf+1] {
		s.count -= len(leaf)
	}
	leaf := s.leaves[from.leaf]
	if from.leaf == to.leaf {
		leaf = slices.Replace(leaf, from.at, to.at, with...)
	} else {
		leaf = slices.Concat(leaf[:from.at], with, s.leaves[to.leaf][to.at:])
	}
	s.count += len(leaf)
	leaves := [][]Change{leaf}
	if half := len(leaf) / 2; len(leaf) > leafSize {
		leaves = [][]Change{slices.Clone(leaf[:half]), slices.Clone(leaf[half:])}
	}
	s.leaves = slices.Replace(s.leaves, from.leaf, to.leaf+1, leaves...)
}
