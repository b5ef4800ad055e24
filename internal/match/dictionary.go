package match

import (
	"cmp"
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/segment"
)

// maxDictionary bounds a dictionary, which is also no longer than its segment.
const maxDictionary = 1 << 20

// dictionary appends the base chunks that the segment's literals resemble most.
func (m *Matcher) dictionary(parts []segment.BaseRange) []segment.BaseRange {
	type candidate struct {
		base  int
		from  int64
		votes int
	}
	slices.Sort(m.similar)
	var candidates []candidate
	for _, address := range slices.Compact(m.similar) {
		base, off := m.bases.space.Locate(address)
		from := off - off%chunk.Size
		if last := len(candidates) - 1; last >= 0 && candidates[last].base == base && candidates[last].from == from {
			candidates[last].votes++
		} else {
			candidates = append(candidates, candidate{base, from, 1})
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return b.votes - a.votes })
	candidates = candidates[:min(len(candidates), min(len(m.data), maxDictionary)/chunk.Size)]
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(a.base-b.base, cmp.Compare(a.from, b.from)) })
	for _, c := range candidates {
		length := int(min(chunk.Size, m.baseSources[c.base].size-c.from))
		if last := len(parts) - 1; last >= 0 && parts[last].Base == c.base && parts[last].From+int64(parts[last].Len) == c.from {
			parts[last].Len += length
		} else {
			parts = append(parts, segment.BaseRange{Base: c.base, From: c.from, Len: length})
		}
	}
	return parts
}
