// Package tour is what ovc demo does: a compile and a synthesis from start to end.
package tour

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/demo"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/synth"
)

// Result is the compile's summary, and what the comparison found.
type Result struct {
	*compile.Summary
	// Zeroed is the bytes of the sectors that differ. They are all zeros now, and
	// no more than the summary says were dropped.
	Zeroed int64 `json:"zeroed"`
}

// Run makes two disks in dir, compiles one against the other, synthesizes it and compares.
func Run(ctx context.Context, dir string, report progress.Func) (*Result, error) {
	base, launch, err := demo.Build(dir)
	if err != nil {
		return nil, err
	}
	summary, err := compile.Run(ctx, compile.Options{Disk: launch, Base: base, Progress: report})
	if err != nil {
		return nil, err
	}
	overlay, err := os.Open(summary.Output)
	if err != nil {
		return nil, err
	}
	defer overlay.Close()
	rebuilt := filepath.Join(dir, "synthesized.img")
	if _, err := synth.Write(ctx, overlay, rebuilt, synth.WriteOptions{Options: synth.Options{Base: base, Progress: report}}); err != nil {
		return nil, err
	}
	zeroed, err := compare(ctx, launch, rebuilt)
	if dropped := summary.Overlay.Sources.Dropped; err == nil && zeroed > dropped {
		err = fmt.Errorf("%s has %d bytes zeroed, and only %d were dropped", rebuilt, zeroed, dropped)
	}
	return &Result{Summary: summary, Zeroed: zeroed}, err
}

// compare returns the bytes of the sectors that were zeroed. Any other difference is an error.
func compare(ctx context.Context, launchPath, rebuiltPath string) (zeroed int64, err error) {
	launch, err := image.Open(ctx, launchPath, image.Options{})
	if err != nil {
		return 0, err
	}
	defer launch.Close()
	rebuilt, err := image.Open(ctx, rebuiltPath, image.Options{})
	if err != nil {
		return 0, err
	}
	defer rebuilt.Close()
	const sector, step = 512, 1 << 20
	want, got := make([]byte, step), make([]byte, step)
	for off := int64(0); off < max(launch.Size(), rebuilt.Size()); off += step {
		if err := chunk.ReadPadded(launch, want, off); err != nil {
			return 0, err
		}
		if err := chunk.ReadPadded(rebuilt, got, off); err != nil {
			return 0, err
		}
		for at := 0; at < step; at += sector {
			switch {
			case bytes.Equal(want[at:at+sector], got[at:at+sector]):
			case chunk.Zero(got[at : at+sector]):
				zeroed += sector
			default:
				return 0, fmt.Errorf("%s differs from %s at byte %d", rebuiltPath, launchPath, off+int64(at))
			}
		}
	}
	return zeroed, nil
}
