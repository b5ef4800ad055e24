package analyze

import (
	"context"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
)

// fold turns launch image number i, which was analyzed unfolded, into its
// container: in the plan and in the job. The store goes on reading the unfolded
// image, and the pieces keep their offsets there, which are those of the base.
func (a *analysis) fold(ctx context.Context, i int) error {
	launch, img := &a.job.Launch[i], &a.plan.Images[i]
	container := launch.Container
	img.Map, img.Size = container.Fold(img.Map, img.Base), container.File.Size()
	var free ranges.Set
	for piece := range container.Pieces() {
		for _, r := range launch.Free.From(piece.Unfolded) {
			if r.Start >= piece.Unfolded+piece.Len {
				break
			}
			free = free.Append(piece.At+max(r.Start-piece.Unfolded, 0), piece.At+min(r.End-piece.Unfolded, piece.Len))
		}
	}
	*launch = plan.Input{Role: launch.Role, Name: launch.Name, Path: launch.Path, Base: launch.Base, Content: container.File, Free: free}
	return a.hash(ctx, i)
}

// hash takes the checksum of a launch image, and the digest of what its map makes of it.
func (a *analysis) hash(ctx context.Context, i int) error {
	type hashed struct {
		hash     hashtree.Hash
		checksum uint64
	}
	content, img := a.job.Launch[i].Content, &a.plan.Images[i]
	data, err := allocated(a.job.Launch[i : i+1])
	if err != nil {
		return err
	}
	advance, tree := a.job.Progress.Stage("hashing", data), hashtree.NewBuilder(img.Size)
	var checksum uint64
	err = hashtree.Walk(ctx, content, a.job.Threads,
		func(h *hashed, off int64, unit []byte) {
			h.checksum = checksumUnit(unit, off)
			for _, e := range img.Map.From(off) {
				if e.Start >= off+hashtree.UnitSize {
					break
				}
				if e = e.Clip(off, off+hashtree.UnitSize); e.Kind == format.Dropped {
					clear(unit[e.Start-off:][:e.Len])
				}
			}
			var leaves hashtree.Node
			leaves.SetLeaves(unit)
			h.hash = leaves.Sum()
		},
		func(h *hashed, off int64) error {
			tree.Add(off, h.hash)
			checksum += h.checksum
			advance(hashtree.UnitSize)
			return nil
		})
	img.Digest, a.plan.Checksums[len(a.job.Bases)+i] = tree.Digest(), checksum
	return err
}
