package ranges

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/image"
)

const universe = 64

// drawSet returns a set and the same bytes as a bit mask.
func drawSet(t *rapid.T) (Set, uint64) {
	var list []image.Range
	var mask uint64
	for range rapid.IntRange(0, 6).Draw(t, "ranges") {
		start := rapid.Int64Range(0, universe).Draw(t, "start")
		end := rapid.Int64Range(start, min(start+12, universe)).Draw(t, "end")
		list = append(list, image.Range{Start: start, End: end})
		mask |= maskOf(start, end)
	}
	return Of(list), mask
}

func maskOf(start, end int64) uint64 { return (1<<(end-start) - 1) << start }

func setOf(mask uint64) Set {
	var s Set
	for i := range int64(universe) {
		if mask>>i&1 == 1 {
			s = s.Append(i, i+1)
		}
	}
	return s
}

func TestSetsAgreeWithBitMasks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, maskA := drawSet(t)
		b, maskB := drawSet(t)
		for name, c := range map[string]struct {
			got  Set
			want uint64
		}{
			"Of":        {a, maskA},
			"Union":     {a.Union(b), maskA | maskB},
			"Intersect": {a.Intersect(b), maskA & maskB},
			"Subtract":  {a.Subtract(b), maskA &^ maskB},
		} {
			if !slices.Equal(c.got, setOf(c.want)) {
				t.Fatalf("%s of %v and %v = %v, want %v", name, a, b, c.got, setOf(c.want))
			}
		}
		for _, r := range b {
			probe := maskOf(r.Start, r.End)
			if got := a.Covers(r.Start, r.End); got != (maskA&probe == probe) {
				t.Fatalf("%v.Covers(%v) = %v", a, r, got)
			}
			if got := a.Overlaps(r.Start, r.End); got != (maskA&probe != 0) {
				t.Fatalf("%v.Overlaps(%v) = %v", a, r, got)
			}
		}
	})
}
