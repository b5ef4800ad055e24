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

// Walk reads the units of img that have data. It calls work for each on any
// thread, and then drain in order. A Result is reused for later units.
func Walk[Result any](ctx context.Context, img image.Image, threads int, work func(result *Result, off int64, unit []byte), drain func(result *Result, off int64) error) error {
	type job struct {
		off    int64
		result Result
	}
	units := NewUnits(img)
	buffers := make([][]byte, threads)
	return pipeline.Run(ctx, threads, pipeline.Stages[job]{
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
			work(&j.result, j.off, buffers[thread])
			return nil
		},
		Drain: func(j *job) error { return drain(&j.result, j.off) },
	})
}

// Of reads img and returns its digest. It calls visit, unless that is nil, in
// order with the offset and leaves of every unit that it read.
func Of(ctx context.Context, img image.Image, threads int, visit func(off int64, leaves *Node) error) (Hash, error) {
	builder := NewBuilder(img.Size())
	err := Walk(ctx, img, threads,
		func(leaves *Node, _ int64, unit []byte) { leaves.SetLeaves(unit) },
		func(leaves *Node, off int64) error {
			builder.Add(off, leaves.Sum())
			if visit == nil {
				return nil
			}
			return visit(off, leaves)
		})
	return builder.Digest(), err
}
