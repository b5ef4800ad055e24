package lazy

import (
	"math/bits"
	"sort"
)

// directory finds which of some runs, that lie end to end from 0, holds an
// offset. It has a few buckets for each run, so that a search is left with one or
// two runs unless they crowd together.
type directory struct {
	shift int
	first []int32 // for each bucket, the run that holds its start
	end   func(run int) int64
}

const (
	bucketsPerRun = 4
	maxBuckets    = 1 << 21
)

func newDirectory(runs int, end func(run int) int64) directory {
	d := directory{end: end}
	if runs == 0 {
		return d
	}
	size := end(runs - 1)
	d.shift = bits.Len64(uint64(size) / uint64(min(maxBuckets, bucketsPerRun*runs)))
	d.first = make([]int32, size>>d.shift+2)
	run := 0
	for bucket := range d.first {
		for run < runs-1 && end(run) <= int64(bucket)<<d.shift {
			run++
		}
		d.first[bucket] = int32(run)
	}
	return d
}

// find takes an offset that one of the runs holds.
func (d directory) find(off int64) int {
	low, high := int(d.first[off>>d.shift]), int(d.first[off>>d.shift+1])
	return low + sort.Search(high-low, func(i int) bool { return d.end(low+i) > off })
}
