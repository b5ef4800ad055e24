package synth

import (
	"context"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/store"
)

const syncInterval = time.Second

// writeDirect writes all the images as raw files. Those then hold every stored
// byte, so segments are decoded straight into them.
func (s *synthesis) writeDirect(ctx context.Context, out string) error {
	outputs, err := s.createOutputs(out)
	if err != nil {
		return err
	}
	defer outputs.Discard()
	if err := s.below.Ready(outputs.Folder()); err != nil {
		return err
	}
	w := &writer{index: s.index, bases: s.below.BasesAbove(), threads: s.threads, progress: s.progress}
	for i, file := range outputs.Files {
		target, err := newSparseFile(file, s.result.Images[i])
		if err != nil {
			return err
		}
		w.targets = append(w.targets, target)
	}
	if err := whileCheckingBases(ctx, s.below, func(ctx context.Context) error { return w.fill(ctx, s.overlay) }); err != nil {
		return err
	}
	if err := w.check(ctx, s.result); err != nil {
		return err
	}
	return outputs.Publish()
}

// writer fills the output files of one overlay.
type writer struct {
	index    *format.Index
	bases    []image.Image
	targets  []*sparseFile
	threads  int
	progress progress.Func
}

// fill copies from the bases while the segments arrive. The two write disjoint ranges.
func (w *writer) fill(ctx context.Context, overlay io.Reader) error {
	advance := w.progress.Stage("writing", store.TotalDataSize(w.index))
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		for i, target := range w.targets {
			if err := copyUnstored(ctx, target, store.View{Image: &w.index.Images[i], Bases: w.bases}, w.threads, advance); err != nil {
				return err
			}
		}
		return nil
	})
	decoded := make(chan struct{})
	group.Go(func() error { return w.syncUntil(decoded) })
	group.Go(func() error {
		defer close(decoded)
		_, err := store.Decode(ctx, overlay, w.index, w.bases, newScatter(w.index, w.targets, advance), w.threads, func(int) {})
		return err
	})
	return group.Wait()
}

// syncUntil sends what is written to disk while a slow source is still sending,
// so that little is left to wait for after its last byte.
func (w *writer) syncUntil(done <-chan struct{}) error {
	for {
		select {
		case <-done:
			return nil
		case <-time.After(syncInterval):
		}
		for _, target := range w.targets {
			if err := target.file.Sync(); err != nil {
				return target.named(err)
			}
		}
	}
}

// check reads the files back while they are going to disk.
func (w *writer) check(ctx context.Context, result *Result) error {
	group, running := errgroup.WithContext(ctx)
	var contents []image.Image
	for i, target := range w.targets {
		contents = append(contents, written{View: store.View{Image: &w.index.Images[i], Bases: w.bases}, file: target})
		group.Go(func() error { return target.named(target.file.Sync()) })
	}
	group.Go(func() error { return store.CheckDigests(running, w.index, contents, w.threads, w.progress) })
	if w.index.Snapshot() {
		group.Go(func() error { return w.checkUnchanged(running, contents, result) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// checkUnchanged covers what a snapshot's digests leave to its parent's: it compares the
// files with the images that the maps describe. The result gets the digests of their content.
func (w *writer) checkUnchanged(ctx context.Context, contents []image.Image, result *Result) error {
	stored := store.Gathered{Homes: format.PlacesOf(w.index.Images, format.Stored), Images: store.Readers(contents)}
	if err := result.setDigests(ctx, store.Views(w.index, w.bases, stored), w.threads); err != nil {
		return err
	}
	for i, content := range contents {
		digest, err := hashtree.Of(ctx, content, w.threads, nil)
		if err != nil {
			return err
		}
		if format.DigestString(digest) != result.Images[i].Digest {
			return errReadBack(result.Images[i].Path)
		}
	}
	return nil
}

// written is an output file as an image. The map tells where it has holes,
// which not every filesystem can.
type written struct {
	store.View
	file io.ReaderAt
}

func (w written) ReadAt(p []byte, off int64) (int, error) { return w.file.ReadAt(p, off) }
