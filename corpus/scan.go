package corpus

import (
	"context"

	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
)

// unit is the hashes and checksums of the blocks under one node of an image's hash tree.
type unit struct {
	first  int64 // block
	leaves hashtree.Node
	sums   [hashtree.Fanout]uint32
}

// scan reads an image and returns its digest. It visits the units that have data, in order.
func (l *Library) scan(ctx context.Context, img image.Image, stage string, visit func(*unit) error) (hashtree.Hash, error) {
	var allocated int64
	if l.Progress != nil {
		allocated, _ = chunk.Allocated(img) // The scan will meet the same error.
	}
	advance := progress.Func(l.Progress).Stage(stage, allocated)
	units, tree := hashtree.NewUnits(img), hashtree.NewBuilder(img.Size())
	buffers := make([][hashtree.UnitSize]byte, pipeline.Threads(l.Threads))
	err := pipeline.Run(ctx, len(buffers), pipeline.Stages[unit]{
		Feed: func(u *unit) (bool, error) {
			off, more, err := units.Next()
			u.first = off / blockSize
			return more, err
		},
		Work: func(thread int, u *unit) error {
			data := buffers[thread][:]
			if err := chunk.ReadPadded(img, data, u.first*blockSize); err != nil {
				return err
			}
			u.leaves.SetLeaves(data)
			for i := range u.sums {
				u.sums[i] = hashfile.Sum(data[i*blockSize:][:blockSize])
			}
			return nil
		},
		Drain: func(u *unit) error {
			tree.Add(u.first*blockSize, u.leaves.Sum())
			advance(hashtree.UnitSize)
			return visit(u)
		},
	})
	return tree.Digest(), err
}
