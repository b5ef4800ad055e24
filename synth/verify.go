package synth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	result := resultOf(index)
	advance := progress.Func(opts.Progress).Stage("reading", index.Notes.Offset-index.HeadSize)
	below := chain.New(ctx, chain.Options(opts))
	defer below.Close()
	if err := below.Under(index); err != nil {
		return nil, err
	}
	err = below.OpenBases()
	if errors.Is(err, bases.ErrMissing) && opts.Base == "" && opts.BaseMemory == "" {
		result.Rebuilt = false
		return result, cmp.Or(checkBlobs(ctx, overlay, index, advance), checkAncestors(ctx, below))
	}
	if err != nil {
		return nil, err
	}
	scratch, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder with room", err)
	}
	defer scratch.Discard()
	for _, link := range below.Links() { // Rebuilding reads all else of them.
		file := link.Reader()
		if _, err := file.Seek(link.Index.Notes.Offset, io.SeekStart); err != nil {
			return nil, err
		}
		if _, err := link.Index.ReadTail(file); err != nil {
			return nil, link.Named(err)
		}
	}
	if err := below.Ready(os.TempDir()); err != nil {
		return nil, err
	}
	threads, baseImages := pipeline.Threads(opts.Threads), below.BasesAbove()
	return result, whileCheckingBases(ctx, below, func(ctx context.Context) error {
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

func checkAncestors(ctx context.Context, below *chain.Chain) error {
	for _, link := range below.Links() {
		file := link.Reader()
		_, err := file.Seek(link.Index.HeadSize, io.SeekStart)
		if err = cmp.Or(err, checkBlobs(ctx, file, link.Index, func(int64) {})); err != nil {
			return link.Named(err)
		}
	}
	return nil
}

func checkBlobs(ctx context.Context, overlay io.Reader, index *format.Index, advance func(int64)) (err error) {
	var packed []byte
	for number, segment := range index.Segments {
		if err := ctx.Err(); err != nil {
			return err
		}
		if packed, err = segment.Read(overlay, format.SegmentName(number), packed); err != nil {
			return err
		}
		if err := segment.Check(packed, format.SegmentName(number)); err != nil {
			return err
		}
		advance(segment.Packed)
	}
	_, err = index.ReadTail(overlay)
	return err
}
