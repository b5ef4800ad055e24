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

func (u *unit) fill(off int64, data []byte) {
	u.first = off / blockSize
	u.leaves.SetLeaves(data)
	for i := range u.sums {
		u.sums[i] = hashfile.Sum(data[i*blockSize:][:blockSize])
	}
}

// scan reads an image and returns its digest. It visits the units that have data, in order.
func (l *Library) scan(ctx context.Context, img image.Image, stage string, visit func(*unit) error) (hashtree.Hash, error) {
	var allocated int64
	if l.Progress != nil {
		allocated, _ = chunk.Allocated(img) // The scan will meet the same error.
	}
	advance := progress.Func(l.Progress).Stage(stage, allocated)
	tree := hashtree.NewBuilder(img.Size())
	err := hashtree.Walk(ctx, img, pipeline.Threads(l.Threads), (*unit).fill, func(u *unit, off int64) error {
		tree.Add(off, u.leaves.Sum())
		advance(hashtree.UnitSize)
		return visit(u)
	})
	return tree.Digest(), err
}
