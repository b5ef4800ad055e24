package lazy

import (
	"math/rand/v2"
	"testing"
)

func TestDirectoryFindsEveryRun(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		var ends []int64
		var end int64
		for spread, left := 1+random.IntN(40), 1+random.IntN(300); left > 0; left-- {
			end += 1 + random.Int64N(1<<random.IntN(spread))
			ends = append(ends, end)
		}
		d := newDirectory(len(ends), func(i int) int64 { return ends[i] })
		var start int64
		for run, end := range ends {
			if first, last := d.find(start), d.find(end-1); first != run || last != run {
				t.Fatalf("run %d of %v is found as %d and %d", run, ends, first, last)
			}
			start = end
		}
	}
}
