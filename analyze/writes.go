package analyze

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/locator"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/store"
)

// snapshot is the analysis of a job's Writes. It reads only what was written and
// what that replaced, and of the rest only chunks that a hash points to.
type snapshot struct {
	*analysis
	wanted   *locator.Table // the hashes of chunks that need a source
	replaced []ranges.Set   // of each image, what those replaced and segments may depend on
	new, old [chunk.Size]byte
}

func planWrites(ctx context.Context, job *plan.Job) (*plan.Plan, error) {
	written := job.Writes.Bytes()
	s := &snapshot{analysis: newAnalysis(job, written), wanted: locator.New(written/chunk.Size, 1, maxChunkSlots), replaced: make([]ranges.Set, len(job.Launch))}
	s.plan.Features, s.plan.Unrelated = format.FeatureSnapshot, make([]ranges.Set, len(job.Launch))
	advance := job.Progress.Stage("scanning", written)
	for i := range job.Launch {
		if err := s.mapWrites(ctx, i, advance); err != nil {
			return nil, err
		}
	}
	if err := s.gatherCandidates(ctx); err != nil {
		return nil, err
	}
	if err := s.findSources(ctx); err != nil {
		return nil, err
	}
	if err := s.indexReplaced(ctx, s.dropUnusedBases()); err != nil {
		return nil, err
	}
	return s.plan, s.setDigests(ctx)
}

// mapWrites maps launch image number i, with every chunk that needs a source marked Stored.
func (s *snapshot) mapWrites(ctx context.Context, i int, advance func(int64)) error {
	img := &s.plan.Images[i]
	for _, c := range s.job.Writes.Changes[i] {
		img.Map = img.Map.Append(format.Extent{Kind: format.Unchanged, Len: c.Start - img.Map.Size()})
		if c.Zero {
			img.Map = img.Map.Append(format.Extent{Kind: format.Zero, Len: c.End - c.Start})
			continue
		}
		for start := c.Start; start < c.End; start = img.Map.Size() {
			end := min(chunk.RoundUp(start+1), c.End)
			e, err := s.judge(i, start, end)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			e.Len = end - start
			img.Map = img.Map.Append(e)
			advance(e.Len)
		}
	}
	img.Map = img.Map.Append(format.Extent{Kind: format.Unchanged, Len: img.Size - img.Map.Size()})
	return nil
}

// judge gives the kind of a written range that lies within one chunk.
func (s *snapshot) judge(i int, start, end int64) (format.Extent, error) {
	launch, data := &s.job.Launch[i], s.new[:end-start]
	if err := chunk.ReadFull(launch.Content, data, start); err != nil {
		return format.Extent{}, err
	}
	switch {
	case chunk.Zero(data):
		return format.Extent{Kind: format.Zero}, nil
	case chunk.Uniform(data):
		return format.Extent{Kind: format.Fill, From: int64(data[0])}, nil
	}
	var readable, lasting bool
	if launch.Base != format.NoBase && end <= s.job.Bases[launch.Base].Content.Size() {
		readable, lasting = s.job.Writes.Compare(i, start, end)
	}
	if readable {
		old := s.old[:end-start]
		if err := chunk.ReadFull(s.job.Bases[launch.Base].Content, old, start); err != nil || bytes.Equal(data, old) {
			return format.Extent{Kind: format.Unchanged}, err
		}
	}
	if lasting {
		s.replaced[i] = s.replaced[i].Append(start, end)
	} else {
		s.plan.Unrelated[i] = s.plan.Unrelated[i].Append(start, end)
	}
	s.wanted.Put(xxhash.Sum64(data), 0)
	return format.Extent{Kind: format.Stored, From: start}, nil
}

// gatherCandidates fills the table of chunks with those of the bases that were written too.
func (s *snapshot) gatherCandidates(ctx context.Context) error {
	if !slices.ContainsFunc(s.plan.Images, func(img format.Image) bool { return img.Map.Totals()[format.Stored] > 0 }) {
		return nil
	}
	wanted := func(hash uint64) bool {
		_, ok := s.wanted.Get(hash)
		return ok
	}
	return s.job.Writes.Chunks(ctx, wanted, func(base int, off int64, hash uint64) { s.chunks.Put(hash, s.space.Address(base, off)) })
}

// dropUnusedBases gives the plan the bases that its maps use, and returns their content.
func (s *snapshot) dropUnusedBases() (contents []image.Image) {
	used := make([]bool, len(s.job.Bases))
	for _, img := range s.plan.Images {
		if img.Base != format.NoBase {
			used[img.Base] = true
		}
		for _, e := range img.Map {
			used[e.Base] = used[e.Base] || e.Kind == format.FromBase
		}
	}
	numbers := make([]int, len(used))
	s.plan.Bases = nil
	for old, base := range s.job.Bases {
		if used[old] {
			numbers[old] = len(contents)
			s.plan.Bases, contents = append(s.plan.Bases, s.job.Writes.Identities[old]), append(contents, base.Content)
		}
	}
	for i := range s.plan.Images {
		img := &s.plan.Images[i]
		if img.Base != format.NoBase {
			img.Base = numbers[img.Base]
		}
		for j, e := range img.Map {
			if e.Kind == format.FromBase {
				img.Map[j].Base = uint16(numbers[e.Base])
			}
		}
	}
	return contents
}

// indexReplaced lets segments copy from what was overwritten, as data that has shifted does.
func (s *snapshot) indexReplaced(ctx context.Context, bases []image.Image) error {
	var total int64
	for _, set := range s.replaced {
		total += set.Bytes()
	}
	s.plan.Matcher = match.NewBases(bases, total)
	var anchors []match.Anchor
	buffer := make([]byte, batchSize)
	for i, set := range s.replaced {
		base := s.plan.Images[i].Base
		for _, r := range set {
			for off := r.Start; off < r.End; off += batchSize {
				data := buffer[:min(batchSize, r.End-off)]
				if err := cmp.Or(chunk.ReadFull(bases[base], data, off), ctx.Err()); err != nil {
					return err
				}
				anchors = s.plan.Matcher.Anchors(anchors[:0], data)
				s.plan.Matcher.Add(base, off, anchors)
			}
		}
	}
	return nil
}

func (s *snapshot) setDigests(ctx context.Context) (err error) {
	index := &format.Index{Features: s.plan.Features, Bases: s.plan.Bases}
	for i := range s.plan.Images {
		img := &s.plan.Images[i]
		if img.Digest, err = store.Digest(ctx, index, img, s.job.Launch[i].Content, s.job.Threads, func(int64) {}); err != nil {
			return err
		}
	}
	return nil
}
