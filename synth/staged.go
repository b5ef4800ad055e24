package synth

import (
	"context"
	"errors"
	"io"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/store"
)

// writeStaged writes files that cannot double as the store, because they are
// qcow2 or are not all of the images.
func (s *synthesis) writeStaged(ctx context.Context, out string) error {
	base, err := s.planQcow2(ctx)
	if err != nil {
		return err
	}
	outputs, err := s.createOutputs(out)
	if err != nil {
		return err
	}
	defer outputs.Discard()
	if err := base.nameIn(s.result.Images); err != nil {
		return err
	}
	scratch, err := outputs.Scratch()
	if err != nil {
		return err
	}
	defer scratch.Discard()
	views, err := s.stage(ctx, scratch, outputs.Folder())
	if err != nil {
		return err
	}
	// Other overlays have the digests that the files are read back against.
	if s.index.Snapshot() {
		if err := s.prove(ctx, views); err != nil {
			return err
		}
	}
	advance := s.progress.Stage("writing", s.dataSize())
	for i, output := range s.result.Images {
		if output.Format == formatQcow2 {
			err = s.writeQcow2(ctx, outputs.Files[i], output, views[i], base, advance)
		} else {
			err = s.writeRaw(ctx, outputs.Files[i], output, views[i], advance)
		}
		if err != nil {
			return err
		}
	}
	return outputs.PublishChecked(func(paths []string) error {
		advance := s.progress.Stage("checking", s.dataSize())
		for i, path := range paths {
			if err := s.checkFile(ctx, path, s.result.Images[i], advance); err != nil {
				return s.blame(ctx, views, err)
			}
		}
		return ctx.Err()
	})
}

// stage checks the bases, decodes the overlay into a scratch file in dir, and returns the chosen images.
func (s *synthesis) stage(ctx context.Context, scratch *atomicfile.File, dir string) (views []store.View, err error) {
	if err := s.below.Ready(dir); err != nil {
		return nil, err
	}
	bases := s.below.BasesAbove()
	for i := range s.chosen {
		views = append(views, store.View{Image: &s.chosen[i], Bases: bases, Store: scratch})
	}
	advance := s.progress.Stage("reading", s.index.Notes.Offset-s.index.HeadSize)
	space := scratchSpace{scratch, &sparseFile{file: scratch, path: "a temporary file in " + dir}}
	return views, whileCheckingBases(ctx, s.below, func(ctx context.Context) error {
		_, err := store.Decode(ctx, s.overlay, s.index, bases, space, s.threads, func(number int) { advance(s.index.Segments[number].Packed) })
		return err
	})
}

// scratchSpace is a store.Space whose failed writes say where room is lacking.
type scratchSpace struct {
	io.ReaderAt
	target *sparseFile
}

func (s scratchSpace) WriteAt(data []byte, off int64) (int, error) {
	n, err := s.target.file.WriteAt(data, off)
	return n, s.target.named(err)
}

// prove checks the chosen images against the overlay's digests, and leaves those of their content in the result.
func (s *synthesis) prove(ctx context.Context, views []store.View) error {
	part := *s.index
	part.Images = s.chosen
	if err := store.CheckDigests(ctx, &part, views, s.threads, s.progress); err != nil || !part.Snapshot() {
		return err
	}
	return s.result.setDigests(ctx, views, s.threads)
}

// blame tells a faulty overlay from a faulty disk, for an output that failed its check.
func (s *synthesis) blame(ctx context.Context, views []store.View, failure error) error {
	if err := s.below.Check(ctx); errors.Is(err, ErrWrongBase) {
		return err
	}
	if err := s.prove(ctx, views); errors.Is(err, format.ErrDamaged) {
		return err
	}
	return failure
}

func (s *synthesis) dataSize() int64 { return store.TotalDataSize(&format.Index{Images: s.chosen}) }

func (s *synthesis) writeRaw(ctx context.Context, file *atomicfile.File, output Output, content image.Image, advance func(int64)) error {
	target, err := newSparseFile(file, output)
	if err != nil {
		return err
	}
	return s.copyData(ctx, content, target.write, func(unit image.Range) error {
		advance(unit.Len())
		return nil
	})
}

// copyData calls write, on any thread, for each unit of content that may have data, and then done in order.
func (s *synthesis) copyData(ctx context.Context, content image.Image, write func(data []byte, off int64) error, done func(image.Range) error) error {
	length := func(off int64) int64 { return min(hashtree.UnitSize, content.Size()-off) }
	return hashtree.Walk(ctx, content, s.threads,
		func(err *error, off int64, unit []byte) { *err = write(unit[:length(off)], off) },
		func(err *error, off int64) error {
			if *err != nil {
				return *err
			}
			return done(image.Range{Start: off, End: off + length(off)})
		})
}

// checkFile reads a finished file as any other image would be read, with its backing file.
func (s *synthesis) checkFile(ctx context.Context, path string, output Output, advance func(int64)) error {
	opts := image.Options{Format: formatRaw}
	if output.Format == formatQcow2 {
		// The bases have been opened under the user's own setting.
		opts = image.Options{Format: formatQcow2, AllowOutsideBacking: true}
	}
	file, err := image.Open(ctx, path, opts)
	if err != nil {
		return errors.Join(errReadBack(output.Path), err)
	}
	defer file.Close()
	padding := make([]byte, output.Padding)
	if n, _ := file.ReadAt(padding, output.Size); n < len(padding) || slices.ContainsFunc(padding, func(b byte) bool { return b != 0 }) ||
		file.Size() != output.Size+output.Padding {
		return errReadBack(output.Path)
	}
	return s.checkContent(ctx, prefix{file, output.Size}, output, advance)
}

func (s *synthesis) checkContent(ctx context.Context, content image.Image, output Output, advance func(int64)) error {
	digest, err := store.ContentDigest(ctx, content, s.threads, advance)
	if err == nil && format.DigestString(digest) != output.Digest {
		err = errReadBack(output.Path)
	}
	return err
}

// prefix is the first bytes of an image, for readers that stay within its Size.
type prefix struct {
	image.Image
	size int64
}

func (p prefix) Size() int64 { return p.size }

func (p prefix) NextData(off int64) (image.Range, error) {
	data, err := p.Image.NextData(off)
	end := max(off, p.size)
	return image.Range{Start: min(data.Start, end), End: min(data.End, end)}, err
}
