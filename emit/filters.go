package emit

import (
	"ovc.example/ovc/internal/filter"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/segment"
)

// chooseFilters splits the recipe's literals into stretches with a filter each.
func (d *draft) chooseFilters(chooser *filter.Chooser, owners []plan.Owner) {
	ops := make([]segment.Op, 0, len(d.recipe.Ops))
	var runs []filter.Run
	at, pieces, pieceEnd, stride := 0, d.pieces, 0, 0
	for _, op := range d.recipe.Ops {
		opEnd := at + op.Len
		if op.Action != segment.Literal {
			ops, at = append(ops, op), opEnd
			continue
		}
		for runs = runs[:0]; at < opEnd; {
			// Neighbouring pieces with one stride count as one.
			for len(pieces) > 0 && (pieceEnd <= at || owners[pieces[0].Owner].Stride == stride) {
				stride, pieceEnd, pieces = owners[pieces[0].Owner].Stride, pieceEnd+int(pieces[0].Len), pieces[1:]
			}
			end := min(opEnd, pieceEnd)
			runs, at = chooser.Split(runs, d.data[at:end], stride), end
		}
		for i, run := range runs {
			if last := len(ops) - 1; i > 0 && ops[last].Filter == run.Filter {
				ops[last].Len += run.Len
			} else {
				ops = append(ops, segment.Op{Len: run.Len, Filter: run.Filter})
			}
		}
	}
	d.recipe.Ops = ops
}
