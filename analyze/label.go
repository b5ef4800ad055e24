package analyze

import (
	"context"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
)

// label cuts the store into pieces that have one owner each. A chunk is never
// cut: it belongs to the owner of its first byte.
func (a *analysis) label(ctx context.Context) {
	numbers := map[plan.Owner]int32{}
	add := func(home format.Place, start, end int64, owner plan.Owner, position int64) {
		if start >= end {
			return
		}
		number, known := numbers[owner]
		if !known {
			number, numbers[owner] = int32(len(numbers)), int32(len(numbers))
			a.plan.Owners = append(a.plan.Owners, owner)
		}
		a.plan.Pieces = append(a.plan.Pieces, plan.Piece{
			From: home.From + start - home.At, Len: end - start, At: start,
			Position: position, Image: int32(home.Image), Owner: number,
		})
	}
	var labels []plan.Label
	described := -1
	for _, home := range a.store.Homes {
		if home.Image != described {
			described, labels = home.Image, a.describe(ctx, home.Image)
		}
		off, end := home.At, home.At+home.Len
		for len(labels) > 0 && labels[0].Start < end {
			label := labels[0]
			start, stop := max(off, nextChunk(home, label.Start)), nextChunk(home, label.End)
			add(home, off, start, plan.Owner{}, off)
			add(home, start, stop, label.Owner, label.Position+start-label.Start)
			off = max(start, stop)
			if label.End > end {
				break
			}
			labels = labels[1:]
		}
		add(home, off, end, plan.Owner{}, off)
	}
}

func (a *analysis) describe(ctx context.Context, img int) []plan.Label {
	if a.job.Launch[img].Describe == nil {
		return nil
	}
	var wanted ranges.Set
	for _, e := range a.plan.Images[img].Map {
		if e.Kind == format.Stored {
			wanted = wanted.Append(e.Start, e.End())
		}
	}
	return a.job.Launch[img].Describe(ctx, wanted)
}

// nextChunk returns the first chunk boundary of home at or after an offset of its image.
func nextChunk(home format.Place, off int64) int64 {
	return home.At + min(chunk.RoundUp(max(off-home.At, 0)), home.Len)
}
