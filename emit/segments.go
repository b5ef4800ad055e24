package emit

import (
	"context"
	"io"
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/filter"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/segment"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/internal/technique"
)

// maxThreads bounds the memory for compressing. More would wait for the matcher anyway.
const maxThreads = 8

// draft is a segment on its way to being packed.
type draft struct {
	pieces []plan.Piece
	data   []byte
	recipe segment.Recipe
	packed []byte
	blob   format.Blob
	costs  []int64 // of each piece
}

// writeSegments packs the segments, writes them to out and lists them in index.
// Matching takes them in order, since a segment may borrow from those before it.
func writeSegments(ctx context.Context, out io.Writer, index *format.Index, p *plan.Plan, l *layout, settings plan.Settings) (*notes.Notes, error) {
	content := l.reader(p.Store)
	matcher := match.New(p.Matcher, content, l.size)
	matcher.Omitted = technique.Omitted(ctx)
	threads := min(settings.Threads, maxThreads)
	encoders, choosers := make([]segment.Encoder, threads), make([]filter.Chooser, threads)
	for i := range encoders {
		choosers[i].Omitted = matcher.Omitted
		encoders[i].Bases, encoders[i].Codec.Codec = store.Readers(p.Matcher.Images()), codec.Zstd
		if settings.Best {
			encoders[i].Codec.Codec = codec.LZMA2
		}
	}
	described := &notes.Notes{}
	advance := settings.Progress.Stage("compressing", l.size)
	rest, start := l.segments, int64(0)
	err := pipeline.Run(ctx, threads, pipeline.Stages[draft]{
		Feed: func(d *draft) (bool, error) {
			if len(rest) == 0 {
				return false, nil
			}
			d.pieces, rest = rest[0], rest[1:]
			pieces, size := forMatcher(d.pieces, p)
			d.data = slices.Grow(d.data[:0], size)[:size]
			if err := chunk.ReadFull(content, d.data, start); err != nil {
				return false, err
			}
			start += int64(size)
			return true, matcher.Match(&d.recipe, d.data, pieces)
		},
		Work: func(thread int, d *draft) (err error) {
			d.chooseFilters(&choosers[thread], p.Owners)
			d.packed, err = encoders[thread].Append(d.packed[:0], &d.recipe, d.data)
			d.blob = format.BlobOf(d.packed)
			if !settings.NoNotes {
				d.shareCost()
			}
			return err
		},
		Drain: func(d *draft) error {
			index.Segments = append(index.Segments, format.Segment{Blob: d.blob, Start: index.StoreSize(), Size: int64(len(d.data))})
			if !settings.NoNotes {
				d.describe(described, p.Owners)
			}
			for _, op := range d.recipe.Ops {
				if op.Action != segment.Literal && !op.Borrows() && p.Uses != nil {
					p.Uses[op.Source].Shared += int64(op.Len)
				}
			}
			advance(int64(len(d.data)))
			_, err := out.Write(d.packed)
			return err
		},
	})
	return described, err
}

// forMatcher describes a segment's pieces to the matcher, and returns their total size.
func forMatcher(pieces []plan.Piece, p *plan.Plan) (described []match.Piece, size int) {
	for _, piece := range pieces {
		whole := match.Piece{Len: int(piece.Len), Base: p.Images[piece.Image].Base, From: piece.At, Records: p.Owners[piece.Owner].Stride > 0}
		size += whole.Len
		unrelated := p.Unrelated != nil && p.Unrelated[piece.Image].Overlaps(piece.At, piece.At+piece.Len)
		scattered := whole.Base != format.NoBase && p.Locators != nil && p.Locators[whole.Base] != nil
		if !unrelated && !scattered {
			described = append(described, whole)
			continue
		}
		for done := 0; done < whole.Len; done += chunk.Size {
			part := whole
			part.From, part.Len = whole.From+int64(done), min(chunk.Size, whole.Len-done)
			usable := !unrelated || !p.Unrelated[piece.Image].Overlaps(part.From, part.From+int64(part.Len))
			if usable && scattered {
				part.From, usable = p.Locators[whole.Base](part.From)
			}
			if !usable {
				part.Base = format.NoBase
			}
			described = append(described, part)
		}
	}
	return described, size
}
