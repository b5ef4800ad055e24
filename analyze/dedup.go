package analyze

import (
	"bytes"
	"context"
	"io"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
)

// batchSize is how many changed bytes a thread reads at a time.
const batchSize = 512 << 10

// batch is a stretch of a scanned map, with the content of its changed chunks.
type batch struct {
	extents format.Map
	data    []byte
	chunks  []hashedChunk
}

// deduplicate gives each changed chunk of launch image number i a source: an
// equal chunk of a base or of the store, or else a new place in the store.
func (a *analysis) deduplicate(ctx context.Context, i int, advance func(int64)) error {
	launch, img := &a.job.Launch[i], &a.plan.Images[i]
	rest, off := img.Map, int64(0)
	img.Map = nil
	finder := finder{analysis: a}
	return pipeline.Run(ctx, a.job.Threads, pipeline.Stages[batch]{
		Feed: func(b *batch) (bool, error) {
			b.extents = b.extents[:0]
			for room := int64(batchSize); len(rest) > 0 && room > 0; {
				e := rest[0].Clip(off, rest[0].End())
				if e.Kind == format.Stored {
					_, end := chunkAt(launch, min(off+room, e.End())-1)
					e = e.Clip(off, end)
					room -= e.Len
				}
				b.extents, off = append(b.extents, e), e.End()
				if off == rest[0].End() {
					rest = rest[1:]
				}
			}
			return len(b.extents) > 0, nil
		},
		Work: func(_ int, b *batch) error { return b.read(launch) },
		Drain: func(b *batch) error {
			data, chunks := b.data, b.chunks
			for _, e := range b.extents {
				if e.Kind != format.Stored {
					img.Map = img.Map.Append(e)
				}
				for ; len(chunks) > 0 && chunks[0].start < e.End(); chunks = chunks[1:] {
					source, err := finder.place(i, chunks[0], data[:chunks[0].end-chunks[0].start])
					if err != nil {
						return err
					}
					if source.Kind == format.FromBase {
						a.plan.Uses[source.Base].Shared += source.Len
					}
					img.Map, data = img.Map.Append(source), data[source.Len:]
				}
			}
			advance(int64(len(b.data)))
			return nil
		},
	})
}

func (b *batch) read(launch *plan.Input) error {
	if b.data == nil {
		b.data = make([]byte, 0, batchSize+chunk.Size)
	}
	b.data, b.chunks = b.data[:0], b.chunks[:0]
	for _, e := range b.extents {
		if e.Kind != format.Stored {
			continue
		}
		b.data = b.data[:len(b.data)+int(e.Len)]
		data := b.data[len(b.data)-int(e.Len):]
		if err := chunk.ReadFull(launch.Content, data, e.Start); err != nil {
			return err
		}
		for start := e.Start; start < e.End(); {
			_, end := chunkAt(launch, start)
			end = min(end, e.End())
			b.chunks = append(b.chunks, hashedChunk{start, end, xxhash.Sum64(data[start-e.Start : end-e.Start])})
			start = end
		}
	}
	return nil
}

// finder looks for the sources of one image's chunks, taken in order.
type finder struct {
	*analysis
	// While inRun, the last chunk matched, and the next one is tried first at its offset plus shift.
	inRun   bool
	shift   int64
	scratch [chunk.Size]byte
}

func (f *finder) place(img int, c hashedChunk, data []byte) (format.Extent, error) {
	if f.inRun {
		if e, ok, err := f.try(c.start+f.shift, data); ok || err != nil {
			return e, err
		}
	}
	if address, ok := f.chunks.Get(c.hash); ok {
		if e, ok, err := f.try(address, data); ok || err != nil {
			f.inRun, f.shift = true, address-c.start
			return e, err
		}
	}
	f.inRun = false
	e := format.Extent{Kind: format.Stored, Len: c.end - c.start, From: f.storeSize()}
	f.chunks.Put(c.hash, f.space.Address(len(f.job.Bases), e.From))
	// Only the last chunk of a home may be short, so a home can be cut at any multiple of the chunk size.
	homes := f.store.Homes
	if last := len(homes) - 1; last >= 0 && homes[last].Image == img && homes[last].At+homes[last].Len == c.start && homes[last].Len%chunk.Size == 0 {
		homes[last].Len += e.Len
	} else {
		f.store.Homes = append(homes, format.Place{From: e.From, Len: e.Len, At: c.start, Image: img})
	}
	return e, nil
}

func (f *finder) storeSize() int64 {
	if len(f.store.Homes) == 0 {
		return 0
	}
	last := f.store.Homes[len(f.store.Homes)-1]
	return last.From + last.Len
}

// try returns an extent that reads from address, if data is there.
func (f *finder) try(address int64, data []byte) (format.Extent, bool, error) {
	number, off := f.space.Locate(address)
	e := format.Extent{Kind: format.Repeated, Len: int64(len(data)), From: off}
	source, size := io.ReaderAt(&f.store), f.storeSize()
	if number < len(f.job.Bases) {
		e.Kind, e.Base = format.FromBase, uint16(number)
		source, size = f.job.Bases[number].Content, f.plan.Bases[number].Size
	}
	if off+e.Len > size || e.Kind == format.Repeated && !f.inOneChunk(e) {
		return e, false, nil
	}
	candidate := f.scratch[:len(data)]
	err := chunk.ReadFull(source, candidate, off)
	return e, err == nil && bytes.Equal(candidate, data), err
}

// inOneChunk reports whether e reads one chunk of the store, and so one segment.
func (f *finder) inOneChunk(e format.Extent) bool {
	home := f.store.Homes.From(e.From)[0]
	return (e.From-home.From)%chunk.Size == 0 && e.From+e.Len <= home.From+home.Len
}
