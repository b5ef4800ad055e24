package emit

import (
	"cmp"
	"io"
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/internal/technique"
)

// The most bytes that a segment holds before it is compressed.
const (
	hotSegmentSize  = 512 << 10
	coldSegmentSize = 2 << 20
	bestSegmentSize = 8 << 20
)

// hotTierSize is how far a hot chunk may move from its turn to lie with its like.
const hotTierSize = 4 << 20

// layout is the final order of a plan's store.
type layout struct {
	segments [][]plan.Piece
	hot      int // leading segments
	// moves take the final store, as From, to the plan's, as At.
	moves format.Places
	size  int64
}

func lay(p *plan.Plan, settings plan.Settings, omitted technique.Set) *layout {
	l := &layout{}
	ranks := rankOwners(p.Owners, !omitted.Has(technique.FileTypes))
	group := func(pieces []plan.Piece) {
		if !omitted.Has(technique.Grouping) {
			groupSimilar(pieces, ranks)
		}
	}
	hot, cold := splitHot(p, settings.Hot)
	for _, tier := range cut(hot, hotTierSize) {
		group(tier)
		l.segments = append(l.segments, cut(tier, hotSegmentSize)...)
	}
	l.hot = len(l.segments)
	group(cold)
	size := int64(coldSegmentSize)
	if settings.Best {
		size = bestSegmentSize
	}
	l.segments = append(l.segments, cut(cold, size)...)
	for _, pieces := range l.segments {
		for _, piece := range pieces {
			l.moves = append(l.moves, format.Place{From: l.size, Len: piece.Len, At: piece.From})
			l.size += piece.Len
		}
	}
	return l
}

// cut divides pieces, in their order, into groups of at most size bytes. It cuts
// only between chunks, and joins neighbours that continue each other.
func cut(pieces []plan.Piece, size int64) [][]plan.Piece {
	var groups [][]plan.Piece
	var room int64
	for _, rest := range pieces {
		for rest.Len > 0 {
			if room < min(rest.Len, chunk.Size) {
				groups, room = append(groups, nil), size
			}
			part := rest
			if part.Len > room {
				part.Len = room - room%chunk.Size
			}
			groups[len(groups)-1] = appendPiece(groups[len(groups)-1], part)
			rest, room = rest.Clip(part.From+part.Len, rest.From+rest.Len), room-part.Len
		}
	}
	return groups
}

func appendPiece(pieces []plan.Piece, next plan.Piece) []plan.Piece {
	if len(pieces) > 0 {
		last := &pieces[len(pieces)-1]
		joined := *last
		joined.Len += next.Len
		if last.Len%chunk.Size == 0 && joined.Clip(last.From+last.Len, last.From+joined.Len) == next {
			*last = joined
			return pieces
		}
	}
	return append(pieces, next)
}

// reader reads the final store out of the plan's.
func (l *layout) reader(planStore io.ReaderAt) io.ReaderAt {
	return store.Gathered{Homes: l.moves, Images: []io.ReaderAt{planStore}}
}

// remap returns the images with maps that point into the final store.
func (l *layout) remap(images []format.Image) []format.Image {
	reverse := make(format.Places, len(l.moves))
	for i, move := range l.moves {
		reverse[i] = format.Place{From: move.At, Len: move.Len, At: move.From}
	}
	slices.SortFunc(reverse, func(a, b format.Place) int { return cmp.Compare(a.From, b.From) })
	images = slices.Clone(images)
	for i, img := range images {
		final := make(format.Map, 0, len(img.Map))
		for _, e := range img.Map {
			if !e.InStore() {
				final = final.Append(e)
				continue
			}
			for move := range reverse.Within(e.From, e.From+e.Len) {
				final = final.Append(format.Extent{Kind: e.Kind, Len: move.Len, From: move.At})
			}
		}
		images[i].Map = final
	}
	return images
}
