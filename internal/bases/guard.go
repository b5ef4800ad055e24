package bases

import (
	"context"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"sort"
	"sync"
	"unsafe"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
)

// Guard checks the bases as Check does, and returns images that give the checked
// content or an ErrWrong, whatever happens to the files later. They work until
// the set is closed. A very large base takes a scratch file in dir.
//
// The pass that proves the digest also takes a fast sum of each chunk, under a
// random key that never leaves the process. Reads are held against those.
func (s *Set) Guard(ctx context.Context, threads int, dir string) ([]image.Image, error) {
	return s.guard(func(number int) (image.Image, error) { return s.checkWhole(ctx, number, threads, dir) })
}

// guard returns the bases, with each that was given as check makes it. One that was found guards itself.
func (s *Set) guard(check func(number int) (image.Image, error)) (_ []image.Image, err error) {
	images := s.Images()
	for number, file := range s.files {
		if file != nil {
			if images[number], err = check(number); err != nil {
				return nil, err
			}
		}
	}
	return images, nil
}

func (s *Set) checkWhole(ctx context.Context, number, threads int, dir string) (image.Image, error) {
	if s.sums == nil {
		s.sums = &sumTable{room: sumsInMemory, dir: dir}
	}
	g := &guarded{file: s.files[number], seed: maphash.MakeSeed(), sums: s.sums}
	digest, err := scan(ctx, g.file, threads, s.newSummary(number), g.takeSums, func(off int64, u *scanned) error {
		first, err := s.sums.add(&u.sums)
		g.addUnit(off, first)
		return err
	})
	if err != nil {
		return nil, err
	}
	return g, s.compare(number, digest)
}

// guarded is a base whose every read is checked.
type guarded struct {
	file *image.File
	seed maphash.Seed
	sums sumSource
	runs []run // All else was zeros, and is never read again.
}

// sumSource has a sum for each chunk of the runs.
type sumSource interface {
	// get returns sums that belong to one unit.
	get(first int64, count int) ([]uint64, error)
}

// run is neighbouring units that held data.
type run struct {
	image.Range
	firstSum int64
}

func (g *guarded) takeSums(unit []byte, sums *unitSums) {
	for i := range sums {
		sums[i] = g.sum(unit[i*chunk.Size:])
	}
}

func (g *guarded) addUnit(off, firstSum int64) {
	if len(g.runs) == 0 || g.runs[len(g.runs)-1].End != off {
		g.runs = append(g.runs, run{Range: image.Range{Start: off}, firstSum: firstSum})
	}
	g.runs[len(g.runs)-1].End = min(off+hashtree.UnitSize, g.Size())
}

// sum hashes the chunk that data starts with. maphash.Bytes would take four times
// as long, as it goes 128 bytes at a time.
func (g *guarded) sum(data []byte) uint64 {
	return maphash.Comparable(g.seed, unsafe.String(unsafe.SliceData(data[:chunk.Size]), chunk.Size))
}

func (g *guarded) Size() int64 { return g.file.Size() }

// runFrom returns the first run that ends after off, or an empty one at the end.
func (g *guarded) runFrom(off int64) run {
	if i := sort.Search(len(g.runs), func(i int) bool { return g.runs[i].End > off }); i < len(g.runs) {
		return g.runs[i]
	}
	return run{Range: image.Range{Start: g.Size(), End: g.Size()}}
}

func (g *guarded) NextData(off int64) (image.Range, error) {
	r := g.runFrom(off)
	return image.Range{Start: max(off, r.Start), End: max(off, r.End)}, nil
}

func (g *guarded) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	for n < len(p) {
		at, rest := off+int64(n), p[n:]
		if at >= g.Size() {
			return n, io.EOF
		}
		r := g.runFrom(at)
		switch length := min(int64(len(rest)), r.End-at); {
		case at < r.Start:
			rest = rest[:min(length, r.Start-at)]
			clear(rest)
		case at%chunk.Size == 0 && length >= chunk.Size:
			rest = rest[:min(length-length%chunk.Size, hashtree.UnitSize-at%hashtree.UnitSize)]
			err = g.readChunks(rest, at, r)
		default:
			rest = rest[:min(length, chunk.Size-at%chunk.Size)]
			err = g.readInChunk(rest, at, r)
		}
		if err != nil {
			return n, err
		}
		n += len(rest)
	}
	return n, nil
}

var chunkPool = sync.Pool{New: func() any { return new([chunk.Size]byte) }}

func (g *guarded) readInChunk(p []byte, off int64, r run) error {
	whole := chunkPool.Get().(*[chunk.Size]byte)
	defer chunkPool.Put(whole)
	err := g.readChunks(whole[:], off-off%chunk.Size, r)
	copy(p, whole[off%chunk.Size:])
	return err
}

// readChunks reads and checks whole chunks of one unit.
func (g *guarded) readChunks(p []byte, off int64, r run) error {
	sums, err := g.sums.get(r.firstSum+(off-r.Start)/chunk.Size, len(p)/chunk.Size)
	if err == nil {
		err = chunk.ReadPadded(g.file, p, off)
	}
	if err != nil {
		return err
	}
	for i, want := range sums {
		if g.sum(p[i*chunk.Size:]) != want {
			return fmt.Errorf("%w: %s has changed at offset %d since it was checked; stop what writes to it and restore it",
				ErrWrong, g.file.Paths()[0], off+int64(i)*chunk.Size)
		}
	}
	return nil
}
