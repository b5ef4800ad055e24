// Package emit orders a plan, cuts it into segments, compresses them and writes
// the overlay.
//
// It is a step of package compile and works on that package's internal types,
// so other programs use compile instead.
package emit

import (
	"context"
	"io"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/technique"
)

// Write writes the overlay of p to out. The segments wait in spool
// until the index, which precedes them, is known.
func Write(ctx context.Context, out io.Writer, spool io.ReadWriteSeeker, p *plan.Plan, settings plan.Settings) error {
	layout := lay(p, settings, technique.Omitted(ctx))
	index := &format.Index{Bases: p.Bases, Images: layout.remap(p.Images), Hot: layout.hot, Parent: p.Parent, Features: p.Features}
	if settings.Best {
		index.Features |= format.FeatureLZMA2
	}
	described, err := writeSegments(ctx, spool, index, p, layout, settings)
	if err != nil {
		return err
	}
	if !settings.NoNotes {
		packed := described.Marshal()
		index.Notes = format.BlobOf(packed)
		if _, err := spool.Write(packed); err != nil {
			return err
		}
	}
	head, err := index.Marshal()
	if err != nil {
		return err
	}
	if _, err := out.Write(head); err != nil {
		return err
	}
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	_, err = io.Copy(out, spool)
	return err
}
