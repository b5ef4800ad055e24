package match

import (
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/technique"
)

// deltas returns the runs of chunks that are cheaper as differences to what they replaced.
func (m *Matcher) deltas(pieces []Piece) []span {
	var spans []span
	var reference [chunk.Size]byte
	pieceEnd := 0
	for _, piece := range pieces {
		start := pieceEnd
		if pieceEnd += piece.Len; piece.Base < 0 || m.Omitted.Has(technique.Deltas) {
			continue
		}
		src, shift := &m.baseSources[piece.Base], piece.From-int64(start)
		limit := int(max(0, min(int64(pieceEnd), src.size-shift)))
		for at := start; at+minSpan <= limit; at += chunk.Size {
			end := min(at+chunk.Size, limit)
			m.cache.read(reference[:end-at], src, int64(at)+shift)
			if chunk.Zero(reference[:end-at]) || new(scorer).rateAll(m.data[at:end], reference[:]) <= 0 {
				continue
			}
			if last := len(spans) - 1; last >= 0 && spans[last].end == at && spans[last].src == src && spans[last].shift == shift {
				spans[last].end = end
			} else {
				spans = append(spans, span{src: src, shift: shift, start: at, end: end})
			}
		}
	}
	return spans
}
