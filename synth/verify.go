package synth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/store"
)

// Verify reads an overlay once and checks every byte of it against its digests.
// If it is given or finds a base, or the overlay needs none, it also proves that Write
// would produce the recorded images. That takes temporary space for the stored
// bytes, and not for the images.
func Verify(ctx context.Context, overlay io.Reader, opts Options) (*Result, error) {
	index, err := format.Read(overlay, opts.Digest)
	if err != nil {
		return nil, err
	}
	result := resultOf(index)
	advance := progress.Func(opts.Progress).Stage("reading", index.Notes.Offset-index.HeadSize)
	set, err := bases.Open(index, opts.basePaths())
	if errors.Is(err, bases.ErrMissing) && opts.Base == "" && opts.BaseMemory == "" {
		result.Rebuilt = false
		return result, checkBlobs(ctx, overlay, index, advance)
	}
	if err != nil {
		return nil, err
	}
	defer set.Close()
	scratch, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder with room", err)
	}
	defer scratch.Discard()
	threads := pipeline.Threads(opts.Threads)
	return result, whileCheckingBases(ctx, set, threads, func(ctx context.Context) error {
		decoded := func(number int) { advance(index.Segments[number].Packed) }
		if _, err := store.Decode(ctx, overlay, index, set.Images(), scratch, threads, decoded); err != nil {
			return err
		}
		return store.CheckDigests(ctx, index, store.Views(index, set.Images(), scratch), threads, opts.Progress)
	})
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
