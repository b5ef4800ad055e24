// Package ranges does set arithmetic on byte ranges.
package ranges

import (
	"cmp"
	"slices"
	"sort"

	"ovc.example/ovc/image"
)

// Set is a sorted list of ranges, none of them empty and no two touching.
// The zero value is the empty set.
type Set []image.Range

// Of returns the set that the given ranges cover, in any order. It reuses list.
func Of(list []image.Range) Set {
	slices.SortFunc(list, func(a, b image.Range) int { return cmp.Compare(a.Start, b.Start) })
	set := Set(list[:0])
	for _, r := range list {
		set = set.Append(r.Start, r.End)
	}
	return set
}

// Append adds a range that starts no earlier than the last one in s.
func (s Set) Append(start, end int64) Set {
	if start >= end {
		return s
	}
	if n := len(s); n > 0 && start <= s[n-1].End {
		s[n-1].End = max(s[n-1].End, end)
		return s
	}
	return append(s, image.Range{Start: start, End: end})
}

// From returns the ranges that end after off. It shares memory with s.
func (s Set) From(off int64) Set {
	return s[sort.Search(len(s), func(i int) bool { return s[i].End > off }):]
}

// Covers reports whether every byte from start to end is in s.
func (s Set) Covers(start, end int64) bool {
	rest := s.From(start)
	return len(rest) > 0 && rest[0].Start <= start && end <= rest[0].End
}

// Overlaps reports whether any byte from start to end is in s.
func (s Set) Overlaps(start, end int64) bool {
	rest := s.From(start)
	return len(rest) > 0 && rest[0].Start < end && start < end
}

// Bytes is the total length of s.
func (s Set) Bytes() int64 {
	var total int64
	for _, r := range s {
		total += r.Len()
	}
	return total
}

// Union returns the bytes that are in s or in other.
func (s Set) Union(other Set) Set {
	return Of(slices.Concat(s, other))
}

// Intersect returns the bytes that are in both s and other.
func (s Set) Intersect(other Set) Set {
	var both Set
	for len(s) > 0 && len(other) > 0 {
		both = both.Append(max(s[0].Start, other[0].Start), min(s[0].End, other[0].End))
		if s[0].End < other[0].End {
			s = s[1:]
		} else {
			other = other[1:]
		}
	}
	return both
}

// Subtract returns the bytes that are in s and not in other.
func (s Set) Subtract(other Set) Set {
	var left Set
	for _, r := range s {
		other = other.From(r.Start)
		for _, cut := range other {
			if cut.Start >= r.End {
				break
			}
			left = left.Append(r.Start, cut.Start)
			r.Start = cut.End
		}
		left = left.Append(r.Start, r.End)
	}
	return left
}
