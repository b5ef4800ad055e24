package hashtree

import (
	"context"
	"math"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/pipeline"
)

// Units steps through the units in which any of some images has data.
type Units struct {
	cursors []*chunk.Cursor
	next    int64
}

// NewUnits returns a walk over the images' units.
func NewUnits(images ...image.Image) *Units {
	units := &Units{}
	for _, img := range images {
		units.cursors = append(units.cursors, chunk.NewCursor(img))
	}
	return units
}

// Next returns the offset of the next unit, or false at the end.
func (u *Units) Next() (int64, bool, error) {
	first := int64(math.MaxInt64)
	for _, cursor := range u.cursors {
		data, ok, err := cursor.Next(u.next)
		if err != nil {
			return 0, false, err
		}
		if ok {
			first = min(first, data.Start)
		}
	}
	if first == math.MaxInt64 {
		return 0, false, nil
	}
	first -= first % UnitSize
	u.next = first + UnitSize
	return first, true, nil
}

// Of reads img and returns its digest. It calls visit, unless that is nil, in
// order with the offset and leaves of every unit that it read.
func Of(ctx context.Context, img image.Image, threads int, visit func(off int64, leaves *Node) error) (Hash, error) {
	type job struct {
		off    int64
		leaves Node
	}
	units, builder := NewUnits(img), NewBuilder(img.Size())
	buffers := make([][]byte, threads)
	err := pipeline.Run(ctx, threads, pipeline.Stages[job]{
		Feed: func(j *job) (more bool, err error) {
			j.off, more, err = units.Next()
			return more, err
		},
		Work: func(thread int, j *job) error {
			if buffers[thread] == nil {
				buffers[thread] = make([]byte, UnitSize)
			}
			if err := chunk.ReadPadded(img, buffers[thread], j.off); err != nil {
				return err
			}
			j.leaves.SetLeaves(buffers[thread])
			return nil
		},
		Drain: func(j *job) error {
			builder.Add(j.off, j.leaves.Sum())
			if visit == nil {
				return nil
			}
			return visit(j.off, &j.leaves)
		},
	})
	return builder.Digest(), err
}
