package bases

import (
	"encoding/binary"
	"fmt"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
)

const (
	sumSize = 8
	// sumsInMemory is how many units have their sums in memory: 16 MiB, for 8 GiB of data.
	sumsInMemory = 16 << 10
)

type unitSums [hashtree.Fanout]uint64

// sumTable is a list of chunks' sums, whose tail is in a scratch file. Calls of
// get may overlap once the last add has returned.
type sumTable struct {
	room  int // units in memory
	dir   string
	units []*unitSums
	count int64
	spill *atomicfile.File
}

// add appends the sums of a unit, and returns the number of the first.
func (t *sumTable) add(sums *unitSums) (first int64, err error) {
	first, t.count = t.count, t.count+hashtree.Fanout
	if len(t.units) < t.room {
		t.units = append(t.units, new(*sums))
		return first, nil
	}
	if t.spill == nil {
		if t.spill, err = atomicfile.Scratch(t.dir); err != nil {
			return 0, err
		}
	}
	return first, atomicfile.WriteError("a scratch file in "+t.dir, binary.Write(t.spill, binary.LittleEndian, sums[:]))
}

func (t *sumTable) get(first int64, count int) ([]uint64, error) {
	inMemory := int64(len(t.units)) * hashtree.Fanout
	if first < inMemory {
		return t.units[first/hashtree.Fanout][first%hashtree.Fanout:][:count], nil
	}
	raw, sums := make([]byte, count*sumSize), make([]uint64, count)
	if err := chunk.ReadFull(t.spill, raw, (first-inMemory)*sumSize); err != nil {
		return nil, fmt.Errorf("reading a scratch file in %s: %w", t.dir, atomicfile.Cause(err))
	}
	_, err := binary.Decode(raw, binary.LittleEndian, sums)
	return sums, err
}

func (t *sumTable) close() {
	if t != nil && t.spill != nil {
		t.spill.Discard()
	}
}
