package compile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/store"
)

// verifySegments reads a new overlay as the runtime will, and compares its
// segments with the launch images. It returns the index, and the store as those
// images hold it. The maps are for the caller to check.
func verifySegments(ctx context.Context, written io.Reader, bases []image.Image, launch []io.ReaderAt, settings plan.Settings) (*format.Index, io.ReaderAt, error) {
	index, err := format.Read(written, "")
	if err != nil {
		return nil, nil, err
	}
	expected := store.Gathered{Homes: format.PlacesOf(index.Images, format.Stored), Images: launch}
	advance := settings.Progress.Stage("verifying", index.StoreSize())
	decoded := func(number int) { advance(index.Segments[number].Size) }
	_, err = store.Decode(ctx, written, index, bases, &comparer{ReaderAt: expected}, settings.Threads, decoded)
	return index, expected, err
}

// ownFault keeps a failed verification from being taken for a damaged input.
func ownFault(err error) error {
	if errors.Is(err, format.ErrDamaged) {
		return fmt.Errorf("the new overlay failed its own check and was not written, which is a fault of ovc or of this machine (%s)", err.Error())
	}
	return err
}

func contents(inputs []plan.Input) []io.ReaderAt {
	images := make([]io.ReaderAt, len(inputs))
	for i, input := range inputs {
		images[i] = input.Content
	}
	return images
}

// comparer is a store.Space that holds its content already, and accepts no other.
type comparer struct {
	io.ReaderAt
	scratch []byte
}

func (c *comparer) WriteAt(data []byte, off int64) (int, error) {
	c.scratch = slices.Grow(c.scratch[:0], len(data))[:len(data)]
	if err := chunk.ReadFull(c, c.scratch, off); err != nil {
		return 0, err
	}
	if !bytes.Equal(c.scratch, data) {
		return 0, format.Damaged("store", fmt.Errorf("the segment at %d differs from the launch VM", off))
	}
	return len(data), nil
}
