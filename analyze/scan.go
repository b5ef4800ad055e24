package analyze

import (
	"bytes"
	"context"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
)

// window is one unit of an image with a chunk's margin on either side, so that
// it holds whole every chunk that overlaps the unit.
type window struct {
	off   int64 // of the unit
	bytes [chunk.Size + hashtree.UnitSize + chunk.Size]byte
}

func (w *window) read(img image.Image, off int64) error {
	w.off = off
	return chunk.ReadPadded(img, w.bytes[:], off-chunk.Size)
}

func (w *window) slice(start, end int64) []byte {
	return w.bytes[start-w.off+chunk.Size : end-w.off+chunk.Size]
}

func (w *window) unit() []byte { return w.slice(w.off, w.off+hashtree.UnitSize) }

// scanner is one thread's view of a launch image and its base.
type scanner struct {
	launch, base             *plan.Input // base may be nil
	launchWindow, baseWindow window
	anchors                  *match.Bases
}

// scanned is what a unit of a launch image and of its base turned out to hold.
type scanned struct {
	off                          int64
	extents                      format.Map // counted from off
	launchHash, baseHash         hashtree.Hash
	launchChecksum, baseChecksum uint64
	unchanged                    int64 // bytes, other than chunks of one repeated byte
	baseChunks                   []hashedChunk
	baseAnchors                  []match.Anchor
}

type hashedChunk struct {
	start, end int64
	hash       uint64
}

// scan reads launch image number i beside its base, once. It computes both
// digests, indexes the base, and maps the image with every chunk that needs a
// source marked Stored.
func (a *analysis) scan(ctx context.Context, i int, advance func(int64)) error {
	launch, img := &a.job.Launch[i], &a.plan.Images[i]
	launchTree, units := hashtree.NewBuilder(img.Size), hashtree.NewUnits(launch.Content)
	var base *plan.Input
	var baseTree *hashtree.Builder
	if launch.Base != format.NoBase {
		base = &a.job.Bases[launch.Base]
		baseTree, units = hashtree.NewBuilder(base.Content.Size()), hashtree.NewUnits(launch.Content, base.Content)
	}
	scanners := make([]*scanner, a.job.Threads)
	err := pipeline.Run(ctx, a.job.Threads, pipeline.Stages[scanned]{
		Feed: func(unit *scanned) (more bool, err error) {
			unit.off, more, err = units.Next()
			return more, err
		},
		Work: func(thread int, unit *scanned) error {
			if scanners[thread] == nil {
				scanners[thread] = &scanner{launch: launch, base: base, anchors: a.plan.Matcher}
			}
			return scanners[thread].scan(unit)
		},
		Drain: func(unit *scanned) error {
			img.Map = img.Map.Append(format.Extent{Kind: format.Zero, Len: min(unit.off, img.Size) - img.Map.Size()})
			for _, e := range unit.extents {
				img.Map = img.Map.Append(e)
			}
			launchTree.Add(unit.off, unit.launchHash)
			a.plan.Checksums[len(a.job.Bases)+i] += unit.launchChecksum
			if unit.launchChecksum != 0 {
				advance(hashtree.UnitSize)
			}
			if unit.baseChecksum != 0 {
				baseTree.Add(unit.off, unit.baseHash)
				a.indexBase(launch.Base, unit)
				advance(hashtree.UnitSize)
			}
			return nil
		},
	})
	img.Map = img.Map.Append(format.Extent{Kind: format.Zero, Len: img.Size - img.Map.Size()})
	img.Digest = launchTree.Digest()
	if base != nil {
		a.plan.Bases[launch.Base].Digest = baseTree.Digest()
	}
	return err
}

func (a *analysis) indexBase(base int, unit *scanned) {
	a.plan.Checksums[base] += unit.baseChecksum
	a.plan.Uses[base].Data += int64(len(unit.baseChunks)) * chunk.Size
	a.plan.Uses[base].Shared += unit.unchanged
	for _, c := range unit.baseChunks {
		a.chunks.Put(c.hash, a.space.Address(base, c.start))
	}
	a.plan.Matcher.Add(base, unit.off, unit.baseAnchors)
}

func (s *scanner) scan(unit *scanned) error {
	if err := s.launchWindow.read(s.launch.Content, unit.off); err != nil {
		return err
	}
	unit.launchChecksum = checksumUnit(s.launchWindow.unit(), unit.off)
	var leaves hashtree.Node
	s.baseWindow.off = unit.off
	if s.base != nil {
		if err := s.baseWindow.read(s.base.Content, unit.off); err != nil {
			return err
		}
		leaves.SetLeaves(s.baseWindow.unit())
		s.hashBase(unit)
	}
	s.classify(unit)
	unit.baseHash = leaves.Sum()
	if unchangedUnit(unit.extents, 0) {
		unit.launchHash, unit.baseChecksum = unit.baseHash, unit.launchChecksum
		return nil
	}
	leaves.UpdateLeaves(s.launchWindow.unit(), s.baseWindow.unit())
	unit.launchHash, unit.baseChecksum = leaves.Sum(), checksumUnit(s.baseWindow.unit(), unit.off)
	return nil
}

// hashBase lists the base's whole chunks that start in the unit, and its anchors.
func (s *scanner) hashBase(unit *scanned) {
	unit.baseChunks = unit.baseChunks[:0]
	for off := unit.off; off < min(unit.off+hashtree.UnitSize, s.base.Content.Size()); {
		start, end := chunkAt(s.base, off)
		if data := s.baseWindow.slice(start, end); start == off && len(data) == chunk.Size && !chunk.Uniform(data) {
			unit.baseChunks = append(unit.baseChunks, hashedChunk{start, end, xxhash.Sum64(data)})
		}
		off = end
	}
	unit.baseAnchors = s.anchors.Anchors(unit.baseAnchors[:0], s.baseWindow.unit())
}

// classify maps the launch's part of the unit, and zeroes what it drops. A chunk
// that straddles two units is judged whole in each, so they agree.
func (s *scanner) classify(unit *scanned) {
	unit.extents, unit.unchanged = unit.extents[:0], 0
	limit := min(unit.off+hashtree.UnitSize, s.launch.Content.Size())
	if unit.launchChecksum == 0 {
		return
	}
	for off := unit.off; off < limit; {
		start, end := chunkAt(s.launch, off)
		e := s.judge(start, end, unit.extents)
		e.Len = min(end, limit) - off
		switch e.Kind {
		case format.Unchanged:
			if !chunk.Uniform(s.launchWindow.slice(start, end)) {
				unit.unchanged += e.Len
			}
		case format.Dropped:
			clear(s.launchWindow.slice(start, end))
		case format.Stored:
			e.From = off // so that neighbours merge
		}
		unit.extents = unit.extents.Append(e)
		off += e.Len
	}
}

func (s *scanner) judge(start, end int64, before format.Map) format.Extent {
	data := s.launchWindow.slice(start, end)
	unchanged := s.base != nil && end <= s.base.Content.Size() && bytes.Equal(data, s.baseWindow.slice(start, end))
	uniform := chunk.Uniform(data)
	afterZeros := len(before) > 0 && before[len(before)-1].Kind == format.Zero
	switch {
	case uniform && data[0] == 0 && (afterZeros || !unchanged):
		return format.Extent{Kind: format.Zero}
	case unchanged:
		return format.Extent{Kind: format.Unchanged}
	// A kernel that poisons free pages checks the pattern when it hands them out.
	case s.launch.Free.Covers(start, end) && (!uniform || s.launch.Role != format.Memory):
		return format.Extent{Kind: format.Dropped}
	case uniform:
		return format.Extent{Kind: format.Fill, From: int64(data[0])}
	}
	return format.Extent{Kind: format.Stored}
}
