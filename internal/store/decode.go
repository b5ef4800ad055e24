// Package store turns an overlay's segments into its store, and a store with
// the bases into images.
package store

import (
	"context"
	"io"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/segment"
)

// Space holds a store. What was written to it can be read back.
type Space interface {
	io.ReaderAt
	io.WriterAt
}

// Readers returns images as plain readers.
func Readers[Image image.Image](images []Image) []io.ReaderAt {
	readers := make([]io.ReaderAt, len(images))
	for i, img := range images {
		readers[i] = img
	}
	return readers
}

// Decode reads the rest of an overlay whose index has been read from r, and
// checks every byte of it. It writes each segment to space whole and in order,
// and then calls decoded with its number. It returns the packed notes, or nil.
func Decode(ctx context.Context, r io.Reader, index *format.Index, bases []image.Image, space Space, threads int, decoded func(number int)) (notes []byte, err error) {
	type job struct {
		number  int
		packed  []byte
		content segment.Content
	}
	threads = min(threads, threadsWithinBudget(index))
	decoders := make([]segment.Decoder, threads)
	for i := range decoders {
		decoders[i].Index, decoders[i].Bases = index, Readers(bases)
	}
	borrowed := make([]segment.Borrowed, len(index.Segments))
	var lent []byte
	next := 0
	err = pipeline.Run(ctx, threads, pipeline.Stages[job]{
		Feed: func(j *job) (_ bool, err error) {
			if next == len(index.Segments) {
				notes, err = index.ReadTail(r)
				return false, err
			}
			j.number, next = next, next+1
			j.packed, err = index.Segments[j.number].Read(r, format.SegmentName(j.number), j.packed)
			return true, err
		},
		Work: func(thread int, j *job) error {
			return decoders[thread].Decode(&j.content, j.number, j.packed)
		},
		Drain: func(j *job) error {
			for _, loan := range j.content.Loans {
				lender := index.SegmentAt(loan.From)
				if err := loan.CheckLender(borrowed[lender], index.Segments[lender].Start); err != nil {
					return err
				}
				lent = slices.Grow(lent[:0], loan.Len)[:loan.Len]
				if err := chunk.ReadFull(space, lent, loan.From); err != nil {
					return err
				}
				segment.Add(j.content.Data[loan.At:][:loan.Len], lent)
			}
			borrowed[j.number] = j.content.Borrowed
			if _, err := space.WriteAt(j.content.Data, index.Segments[j.number].Start); err != nil {
				return err
			}
			decoded(j.number)
			return nil
		},
	})
	return notes, err
}

// threadsWithinBudget is how many threads can decode the overlay in about
// 160 MiB. Each holds a segment packed, in parts and whole, and a dictionary.
func threadsWithinBudget(index *format.Index) int {
	return int(max(2, 160<<20/(4*index.LargestSegment())))
}
