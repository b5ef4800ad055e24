package synth

import (
	"context"
	"errors"
	"io"
	"os"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/store"
)

// Verify reads an overlay once and checks every byte of it, and of its ancestors,
// against the digests. If it is given or finds a base, or the overlay needs none, it also
// proves that Write would produce the recorded images. That takes temporary space for
// the stored bytes, and not for the images.
func Verify(ctx context.Context, overlay io.Reader, opts Options) (*Result, error) {
	index, err := format.Read(overlay, opts.Digest)
	if err != nil {
		return nil, err
	}
	below := chain.New(ctx, chain.Options(opts))
	defer below.Close()
	if err := below.Under(index); err != nil {
		return nil, err
	}
	result := resultOf(index)
	advance := progress.Func(opts.Progress).Stage("reading", index.Notes.Offset-index.HeadSize)
	switch err = below.OpenBases(); {
	case err == nil:
		err = rebuild(ctx, overlay, index, below, result, opts, advance)
	case errors.Is(err, bases.ErrMissing) && opts.Base == "" && opts.BaseMemory == "":
		result.Rebuilt = false
		if err = checkBlobs(ctx, overlay, index, 0, advance); err == nil {
			err = checkAncestors(ctx, below, true)
		}
	}
	if err != nil {
		return nil, err
	}
	return result, nil
}

// rebuild proves the images, and leaves the digests of their content in result.
func rebuild(ctx context.Context, overlay io.Reader, index *format.Index, below *chain.Chain, result *Result, opts Options, advance func(int64)) error {
	scratch, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return atomicfile.InTempDir(err)
	}
	defer scratch.Discard()
	if err := checkAncestors(ctx, below, false); err != nil { // Checking their images reads their segments.
		return err
	}
	if err := below.Ready(os.TempDir()); err != nil {
		return err
	}
	threads, baseImages := pipeline.Threads(opts.Threads), below.BasesAbove()
	return whileCheckingBases(ctx, below, func(ctx context.Context) error {
		decoded := func(number int) { advance(index.Segments[number].Packed) }
		if _, err := store.Decode(ctx, overlay, index, baseImages, scratch, threads, decoded); err != nil {
			return err
		}
		views := store.Views(index, baseImages, scratch)
		if err := store.CheckDigests(ctx, index, views, threads, opts.Progress); err != nil || !index.Snapshot() {
			return err
		}
		return result.setDigests(ctx, views, threads)
	})
}

// checkAncestors checks the notes of each ancestor, and on request its segments.
func checkAncestors(ctx context.Context, below *chain.Chain, segments bool) error {
	for _, link := range below.Links() {
		file, first, off := link.Reader(), len(link.Index.Segments), link.Index.Notes.Offset
		if segments {
			first, off = 0, link.Index.HeadSize
		}
		_, err := file.Seek(off, io.SeekStart)
		if err == nil {
			err = checkBlobs(ctx, file, link.Index, first, func(int64) {})
		}
		if err != nil {
			return link.Named(err)
		}
	}
	return nil
}

// checkBlobs checks the rest of an overlay that has been read up to the segment first.
func checkBlobs(ctx context.Context, overlay io.Reader, index *format.Index, first int, advance func(int64)) (err error) {
	var packed []byte
	for number := first; number < len(index.Segments); number++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		segment, name := index.Segments[number], format.SegmentName(number)
		if packed, err = segment.Read(overlay, name, packed); err != nil {
			return err
		}
		if err := segment.Check(packed, name); err != nil {
			return err
		}
		advance(segment.Packed)
	}
	_, err = index.ReadTail(overlay)
	return err
}
