package compile

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"math"

	"ovc.example/ovc/emit"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/overlay"
)

// write emits p into the one file of outputs, verifies that against the content
// of the launch images, and completes the summary.
func write(ctx context.Context, outputs *atomicfile.Outputs, summary *Summary, p *plan.Plan, launch []image.Image, traces traces, settings plan.Settings) (err error) {
	if settings.Hot, summary.Profiles, err = traces.hot(p.Images, launch); err != nil {
		return err
	}
	spool, err := outputs.Scratch()
	if err != nil {
		return err
	}
	defer spool.Discard()
	out := outputs.Files[0]
	err = emit.Write(ctx, out.File, spool.File, p, settings)
	if failed, ok := errors.AsType[*fs.PathError](err); ok && (failed.Path == out.Name() || failed.Path == spool.Name()) {
		return atomicfile.WriteError(summary.Output, err)
	}
	if err != nil {
		return err
	}
	out.StartWriteback(0, 0)
	bases := p.Matcher.Images()
	p.Matcher, p.Pieces = nil, nil // They are large, and verifying needs the memory.
	if err := verify(ctx, io.NewSectionReader(out, 0, math.MaxInt64), bases, launch, settings); err != nil {
		return ownFault(err)
	}
	if _, err := out.Seek(0, io.SeekStart); err != nil {
		return err
	}
	summary.Overlay, err = overlay.Read(out, overlay.Options{})
	return err
}
