package compile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"ovc.example/ovc/emit"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/overlay"
)

// output is an overlay being made.
type output struct {
	files    *atomicfile.Outputs // holds one file
	summary  *Summary
	traces   traces
	settings plan.Settings
	below    *chain.Chain  // what it will stand on, or nil
	index    *format.Index // as read back
}

// write emits p, compares the segments with the launch images, and completes the
// summary. It returns those images as read through the written maps, for the
// caller to check; it does so also with an error, if the index could be read.
func (o *output) write(ctx context.Context, p *plan.Plan, launch []io.ReaderAt) (views []store.View, err error) {
	hot, fits, err := o.traces.hot(p.Images, launch)
	if err != nil {
		return nil, err
	}
	if o.summary.Profiles = fits; len(fits) > 0 {
		o.settings.Hot = hot
	}
	if err := o.emit(ctx, p); err != nil {
		return nil, err
	}
	file, bases := o.files.Files[0], p.Matcher.Images()
	file.StartWriteback(0, 0)
	p.Matcher, p.Pieces = nil, nil // They are large, and verifying needs the memory.
	index, stored, err := verifySegments(ctx, io.NewSectionReader(file, 0, math.MaxInt64), bases, launch, o.settings)
	if o.index = index; index != nil {
		views = store.Views(index, bases, stored)
	}
	if err != nil {
		return views, ownFault(err)
	}
	if o.below != nil {
		if err := o.below.CheckChild(index); err != nil {
			return nil, fmt.Errorf("%s was not written: %w", o.summary.Output, err)
		}
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	o.summary.Overlay, err = overlay.Read(file, overlay.Options{})
	return views, err
}

// checkDigests checks the views that write returned, for a plan whose digests stand for the launch images.
func (o *output) checkDigests(ctx context.Context, views []store.View) error {
	return store.CheckDigests(ctx, o.index, views, o.settings.Threads, o.settings.Progress)
}

func (o *output) emit(ctx context.Context, p *plan.Plan) error {
	spool, err := o.files.Scratch()
	if err != nil {
		return err
	}
	defer spool.Discard()
	file := o.files.Files[0]
	err = emit.Write(ctx, file.File, spool.File, p, o.settings)
	if failed, ok := errors.AsType[*fs.PathError](err); ok && (failed.Path == file.Name() || failed.Path == spool.Name()) {
		return atomicfile.WriteError(o.summary.Output, err)
	}
	return err
}
