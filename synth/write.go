package synth

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/store"
)

const syncInterval = time.Second

// WriteOptions are Options and what only Write needs.
type WriteOptions struct {
	Options
}

// Write reads an overlay once, from start to end, and writes its images as
// sparse raw files. For one image, out is the file, unless it is a folder or
// ends in a slash; otherwise it is a folder, which is created if need be.
//
// The files get their names only when they have their recorded digests and are
// on disk. After an error there are none.
func Write(ctx context.Context, overlay io.Reader, out string, opts WriteOptions) (*Result, error) {
	index, err := format.Read(overlay, opts.Digest)
	if err != nil {
		return nil, err
	}
	below := chain.New(ctx, chain.Options(opts.Options))
	defer below.Close()
	if err := below.Under(index); err != nil {
		return nil, err
	}
	if err := below.OpenBases(); err != nil {
		return nil, err
	}
	policy := atomicfile.Policy{Force: opts.Force}
	policy.Protect(below.Paths()...)
	policy.ProtectOpen(overlay)
	result := resultOf(index)
	outputs, err := createOutputs(out, result.Images, policy)
	if err != nil {
		return nil, err
	}
	defer outputs.Discard()
	if err := below.Ready(outputs.Folder()); err != nil {
		return nil, err
	}

	w := &writer{index: index, bases: below.BasesAbove(), threads: pipeline.Threads(opts.Threads), progress: opts.Progress}
	for i, file := range outputs.Files {
		target := &sparseFile{file: file, path: result.Images[i].Path, size: result.Images[i].Size}
		if err := target.named(file.Truncate(target.size)); err != nil {
			return nil, err
		}
		w.targets = append(w.targets, target)
	}
	if err := whileCheckingBases(ctx, below, func(ctx context.Context) error { return w.fill(ctx, overlay) }); err != nil {
		return nil, err
	}
	if err := w.check(ctx, result); err != nil {
		return nil, err
	}
	return result, outputs.Publish()
}

// createOutputs starts a file for each image and sets its Path.
func createOutputs(out string, images []Output, policy atomicfile.Policy) (*atomicfile.Outputs, error) {
	info, err := os.Stat(out)
	if folder := err == nil && info.IsDir() || out != "" && os.IsPathSeparator(out[len(out)-1]); !folder && len(images) == 1 {
		images[0].Path = out
		return atomicfile.One(out, policy)
	}
	var names []string
	for i, img := range images {
		names, images[i].Path = append(names, img.Name), filepath.Join(out, img.Name)
	}
	return atomicfile.Folder(out, names, policy)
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
			return fmt.Errorf("%s does not read back as it was written; check its disk", result.Images[i].Path)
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
