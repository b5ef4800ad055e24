package synth

import (
	"context"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/store"
)

// copySize is how many bytes a thread copies at a time.
const copySize = 512 << 10

// copyUnstored writes the extents of an image that need no segment.
func copyUnstored(ctx context.Context, target *sparseFile, view store.View, threads int, advance func(int64)) error {
	rest := view.Image.Map
	var off, dataEnd int64
	// next returns the next stretch to copy, of at most room bytes. It is empty at the end.
	next := func(room int64) (format.Extent, error) {
		for len(rest) > 0 {
			if off >= rest[0].End() || rest[0].InStore() {
				off, rest = rest[0].End(), rest[1:]
				continue
			}
			if off >= dataEnd {
				data, err := view.DataIn(rest[0].Clip(off, rest[0].End()))
				if err != nil {
					return format.Extent{}, err
				}
				if data.Len() == 0 {
					off = rest[0].End()
					continue
				}
				off, dataEnd = data.Start, data.End
			}
			e := rest[0].Clip(off, min(dataEnd, off+room))
			off = e.End()
			return e, nil
		}
		return format.Extent{}, nil
	}
	buffers := make([][copySize]byte, threads)
	return pipeline.Run(ctx, threads, pipeline.Stages[format.Map]{
		Feed: func(batch *format.Map) (bool, error) {
			*batch = (*batch)[:0]
			for room := int64(copySize); room > 0; {
				e, err := next(room)
				if err != nil || e.Len == 0 {
					return len(*batch) > 0, err
				}
				*batch, room = append(*batch, e), room-e.Len
			}
			return true, nil
		},
		Work: func(thread int, batch *format.Map) error {
			for _, e := range *batch {
				data := buffers[thread][:e.Len]
				if err := view.ReadExtent(data, e); err != nil {
					return err
				}
				if err := target.write(data, e.Start); err != nil {
					return err
				}
				advance(e.Len)
			}
			return nil
		},
	})
}
