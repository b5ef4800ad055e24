package segment

import (
	"errors"
	"testing"

	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/filter"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

// FuzzRecipe goes behind the compression, and gives each recipe the parts that it asks for.
func FuzzRecipe(f *testing.F) {
	for kind := range filter.Kinds {
		literal := Op{Len: testSize - 900, Filter: filter.Filter{Kind: kind}}
		if kind.HasStride() {
			literal.Filter.Stride = 24
		}
		f.Add((&Recipe{Dictionary: []BaseRange{{From: 8000, Len: 100}, {From: 5, Len: 9}}, Ops: []Op{
			{Action: Copy, From: 7, Len: 200}, {Action: Delta, From: 5000, Len: 300}, loanFrom(0, 100), loanFrom(1, 100),
			{Action: Delta, Source: FromStore, From: 2*testSize + 1, Len: 200}, literal,
		}}).marshal())
	}
	index := &format.Index{Bases: []format.Identity{{Size: testSize}}}
	for range 6 {
		index.Segments = append(index.Segments, format.Segment{Start: index.StoreSize(), Size: testSize})
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var recipe Recipe
		if recipe.unmarshal(text, index, 5) != nil {
			return
		}
		var sizes [actions]int
		for _, op := range recipe.Ops {
			sizes[op.Action] += op.Len
		}
		var packed wire.Writer
		for _, part := range [][]byte{text, testBase[:sizes[Literal]], testBase[:sizes[Delta]]} {
			if packed.Count(len(part)); len(part) > 0 {
				packed.Byte(byte(codec.Stored))
				packed.Block(part)
			}
		}
		content, err := decodeLast(packed)
		for _, loan := range content.Loans {
			if loan.From < 0 || loan.From+int64(loan.Len) > 5*testSize || loan.At+loan.Len > testSize {
				err = errors.Join(err, errors.New("a loan is out of place"))
			}
		}
		if err != nil {
			t.Errorf("the recipe %+v was accepted: %v", recipe, err)
		}
	})
}
