package synth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/blockdev"
)

// writeDevice writes the one chosen image over the start of a block device.
func (s *synthesis) writeDevice(ctx context.Context, path string) error {
	switch {
	case s.opts.Format == formatQcow2:
		return fmt.Errorf("%s is a block device, which takes a raw image; leave out --output-format", path)
	case len(s.chosen) != 1:
		return fmt.Errorf("%s is a block device, which takes one image; give --image one of %s", path, s.imageNames())
	case !s.opts.Force:
		return fmt.Errorf("%s is a block device; pass --force to overwrite what it holds", path)
	}
	output := &s.result.Images[0]
	output.Path = path
	device, err := blockdev.Open(path, output.Size, s.policy.Inputs)
	if err != nil {
		return err
	}
	defer device.Close()
	scratch, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return atomicfile.InTempDir(err)
	}
	defer scratch.Discard()
	views, err := s.stage(ctx, scratch, os.TempDir())
	if err == nil {
		err = s.prove(ctx, views)
	}
	if err != nil {
		return err
	}
	if err = s.fillDevice(ctx, device, views[0]); err == nil {
		err = s.checkContent(ctx, wholeDevice{device, output.Size}, *output, s.progress.Stage("reading back", output.Size))
	}
	if err != nil {
		return partlyWritten(path, err)
	}
	return nil
}

func (s *synthesis) fillDevice(ctx context.Context, device *blockdev.Device, content image.Image) error {
	advance := s.progress.Stage("writing", content.Size())
	var filled int64
	reach := func(data image.Range) error {
		err := device.Zero(ctx, filled, data.Start, advance)
		filled = data.End
		advance(data.Len())
		return err
	}
	if err := s.copyData(ctx, content, device.Write, reach); err != nil {
		return err
	}
	if err := reach(image.Range{Start: content.Size(), End: content.Size()}); err != nil {
		return err
	}
	return device.Settle()
}

func partlyWritten(path string, cause error) error {
	if errors.Is(cause, context.Canceled) {
		cause = errors.New("interrupted") // A caller would take a cancellation to have left nothing behind.
	}
	return fmt.Errorf("%w\n%s is partly written, and holds neither its old content nor the image; write it again", cause, path)
}

// wholeDevice is the image on a device. It has no holes, since its zeros too have to be proven.
type wholeDevice struct {
	io.ReaderAt
	size int64
}

func (d wholeDevice) Size() int64 { return d.size }

func (d wholeDevice) NextData(off int64) (image.Range, error) {
	return image.Range{Start: off, End: max(off, d.size)}, nil
}
