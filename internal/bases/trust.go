package bases

import (
	"context"
	"fmt"
	"hash/maphash"
	"sync"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
)

// Trust is Guard for a caller that reads little. A base whose summary is in the
// cache is not read whole: each unit is checked when it is first read.
func (s *Set) Trust(ctx context.Context, threads int, dir string) ([]image.Image, error) {
	return s.guard(func(number int) (image.Image, error) {
		units, ok := s.cachedUnits(number)
		if !ok {
			return s.checkWhole(ctx, number, threads, dir)
		}
		g := &guarded{file: s.files[number], seed: maphash.MakeSeed()}
		g.sums = &lateSums{base: g, units: units, known: map[int64]*unitSums{}, wrong: func(off int64) error {
			return wrong(g.file.Paths()[0], s.wants[number], fmt.Sprintf("it differs near offset %d", off))
		}}
		for i, u := range units {
			g.addUnit(u.Off, int64(i)*hashtree.Fanout)
		}
		return g, nil
	})
}

// lateSums takes a unit's sums when they are first asked for.
type lateSums struct {
	base  *guarded
	units []unit
	wrong func(off int64) error

	mu     sync.Mutex
	known  map[int64]*unitSums
	buffer [hashtree.UnitSize]byte
}

func (l *lateSums) get(first int64, count int) ([]uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	number := first / hashtree.Fanout
	sums := l.known[number]
	if sums == nil {
		u := l.units[number]
		if err := chunk.ReadPadded(l.base.file, l.buffer[:], u.Off); err != nil {
			return nil, err
		}
		if hashOf(l.buffer[:]) != u.Hash {
			return nil, l.wrong(u.Off)
		}
		sums = new(unitSums)
		l.base.takeSums(l.buffer[:], sums)
		if len(l.known) == sumsInMemory {
			clear(l.known)
		}
		l.known[number] = sums
	}
	return sums[first%hashtree.Fanout:][:count], nil
}
