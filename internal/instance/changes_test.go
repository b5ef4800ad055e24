package instance

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestChangeSetAgreesWithAnArray(t *testing.T) {
	const size = 40_000
	random := rand.New(rand.NewPCG(1, 2))
	var set changeSet
	var model [size]byte // 0 for untouched, or the kind
	mostLeaves := 0
	for step := range 30_000 {
		c := Change{Start: random.Int64N(size), Zero: random.IntN(2) == 0}
		longest, kind := int64(8), byte(kindWritten)
		if step%2000 == 1999 {
			longest = size / 2
		}
		if c.End = min(size, c.Start+1+random.Int64N(longest)); c.Zero {
			kind = kindZeroed
		}
		differs := false
		for i := c.Start; i < c.End; i++ {
			differs, model[i] = differs || model[i] != kind, kind
		}
		if set.set(c) != differs {
			t.Fatalf("step %d: %v should report %v", step, c, differs)
		}
		if mostLeaves = max(mostLeaves, len(set.leaves)); step%250 == 249 {
			if got, want := slices.Collect(set.all()), runsOf(model[:]); !slices.Equal(got, want) || set.count != len(want) {
				t.Fatalf("step %d: %d changes, counted as %d, differ from the %d wanted", step, len(got), set.count, len(want))
			}
		}
	}
	if mostLeaves < 10 {
		t.Errorf("there were only %d leaves", mostLeaves)
	}
}

func runsOf(kinds []byte) (runs []Change) {
	for i, kind := range kinds {
		switch {
		case kind == 0:
		case i > 0 && kinds[i-1] == kind:
			runs[len(runs)-1].End++
		default:
			runs = append(runs, Change{int64(i), int64(i) + 1, kind == kindZeroed})
		}
	}
	return runs
}
