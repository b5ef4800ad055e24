package emit

import (
	"cmp"
	"slices"
	"sort"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/plan"
)

// splitHot divides the plan's pieces into those that the touches read, in the
// order of their first touch, and the rest. It cuts only between chunks.
func splitHot(p *plan.Plan, touches []plan.Touch) (hot, cold []plan.Piece) {
	type place struct{ piece, chunk int }
	var order []place
	seen := map[place]bool{}
	for _, touch := range touches {
		for _, e := range p.Images[touch.Image].Map.From(touch.Start) {
			if e.Start >= touch.End {
				break
			}
			if e = e.Clip(touch.Start, touch.End); !e.InStore() {
				continue
			}
			for from := e.From; from < e.From+e.Len; {
				number := sort.Search(len(p.Pieces), func(i int) bool { return p.Pieces[i].From+p.Pieces[i].Len > from })
				at := place{number, int((from - p.Pieces[number].From) / chunk.Size)}
				if !seen[at] {
					seen[at], order = true, append(order, at)
				}
				part := chunkOf(p.Pieces[number], at.chunk)
				from = part.From + part.Len
			}
		}
	}
	for _, at := range order {
		hot = append(hot, chunkOf(p.Pieces[at.piece], at.chunk))
	}
	taken := slices.SortedFunc(slices.Values(hot), func(a, b plan.Piece) int { return cmp.Compare(a.From, b.From) })
	for _, piece := range p.Pieces {
		from, end := piece.From, piece.From+piece.Len
		for ; len(taken) > 0 && taken[0].From < end; taken = taken[1:] {
			if taken[0].From > from {
				cold = append(cold, piece.Clip(from, taken[0].From))
			}
			from = taken[0].From + taken[0].Len
		}
		if from < end {
			cold = append(cold, piece.Clip(from, end))
		}
	}
	return hot, cold
}

func chunkOf(piece plan.Piece, number int) plan.Piece {
	from := piece.From + int64(number)*chunk.Size
	return piece.Clip(from, from+chunk.Size)
}
