package trimlog

import (
	"cmp"
	"iter"
	"slices"

	"ovc.example/ovc/image"
)

// latest yields, in the order of the disk, the parts of entries that no later one overlaps.
func latest(entries []entry) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		byStart := make([]int32, len(entries))
		for i := range byStart {
			byStart[i] = int32(i)
		}
		slices.SortFunc(byStart, func(a, b int32) int { return cmp.Compare(entries[a].Start, entries[b].Start) })
		var begun newestFirst
		for at := int64(0); len(byStart) > 0 || len(begun) > 0; {
			for len(byStart) > 0 && entries[byStart[0]].Start <= at {
				begun.push(byStart[0])
				byStart = byStart[1:]
			}
			for len(begun) > 0 && entries[begun[0]].End <= at {
				begun.pop()
			}
			next := int64(1<<63 - 1)
			if len(byStart) > 0 {
				next = entries[byStart[0]].Start
			}
			if len(begun) > 0 {
				e := entries[begun[0]]
				next = min(next, e.End)
				if !yield(e.part(at, next)) {
					return
				}
			}
			at = next
		}
	}
}

func (e entry) part(start, end int64) entry {
	if !e.isDiscard() {
		e.data += start - e.Start
	}
	e.Range = image.Range{Start: start, End: end}
	return e
}

// newestFirst is a binary heap of indexes, the largest on top.
type newestFirst []int32

func (h *newestFirst) push(index int32) {
	s := append(*h, index)
	for i := len(s) - 1; i > 0 && s[(i-1)/2] < s[i]; i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], s[i]
	}
	*h = s
}

func (h *newestFirst) pop() {
	s := *h
	s[0] = s[len(s)-1]
	s = s[:len(s)-1]
	for i, child := 0, 1; child < len(s); i, child = child, 2*child+1 {
		if child+1 < len(s) && s[child+1] > s[child] {
			child++
		}
		if s[i] > s[child] {
			break
		}
		s[i], s[child] = s[child], s[i]
	}
	*h = s
}
