package capture

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/qmp"
)

const (
	// pieceSize is how much RAM a thread takes at a time.
	pieceSize     = 256 << 10
	maxRAMThreads = 8
)

// ram is a guest's RAM in a shared file, and its copy. Its methods do nothing if it is nil.
type ram struct {
	source *os.File
	copy   sink
	filled []bool // which pieces of the copy have been written
}

// backend is an entry of query-memdev.
type backend struct {
	ID    string
	Size  int64
	Share bool
}

// findRAM sets s.ram if all of the guest's RAM is in one file that can be proven to be the one.
func (s *session) findRAM(ctx context.Context, qemu process) error {
	backends, err := query[[]backend](ctx, s, "query-memdev", "")
	if err != nil || !slices.ContainsFunc(backends, func(b backend) bool { return b.Share }) {
		return err
	}
	if len(backends) > 1 {
		s.note("the RAM is in the stream, because it has several backends")
		return nil
	}
	kind, err := query[string](ctx, s, "qom-get", `{"property": "type", "path": `+qmp.Quote("/objects/"+backends[0].ID)+`}`)
	if err != nil || kind != "memory-backend-file" {
		return err
	}
	size := backends[0].Size
	source, err := qemu.openShared(size)
	if err != nil {
		s.note("the RAM is in the stream, because its file is out of reach: %v", err)
		return nil
	}
	s.ram = &ram{source: source, copy: sink{size: size}, filled: make([]bool, (size+pieceSize-1)/pieceSize)}
	return nil
}

// update makes the copy equal to the RAM. A first call while the guest runs leaves
// little to write for the one during the pause. It reads holes too, since a
// filesystem need not know yet of what was stored through a mapping.
func (r *ram) update(ctx context.Context, report progress.Func) error {
	if r == nil {
		return nil
	}
	advance := report.Stage("copying memory", r.copy.size)
	threads := min(pipeline.Threads(0), maxRAMThreads)
	buffers := make([][2][pieceSize]byte, threads)
	next := 0
	return pipeline.Run(ctx, threads, pipeline.Stages[int]{
		Feed: func(piece *int) (bool, error) {
			*piece = next
			next++
			return *piece < len(r.filled), nil
		},
		Work: func(thread int, piece *int) error {
			length := min(pieceSize, r.copy.size-int64(*piece)*pieceSize)
			defer advance(length)
			return r.updatePiece(*piece, buffers[thread][0][:length], buffers[thread][1][:length])
		},
	})
}

func (r *ram) updatePiece(piece int, now, before []byte) error {
	off := int64(piece) * pieceSize
	if err := chunk.ReadFull(r.source, now, off); err != nil {
		return fmt.Errorf("reading the guest's RAM: %w", atomicfile.Cause(err))
	}
	if !r.filled[piece] {
		r.filled[piece] = !chunk.Zero(now)
		return r.copy.write(now, off)
	}
	if err := chunk.ReadFull(r.copy.file, before, off); err != nil {
		return r.copy.named(err)
	}
	for at := 0; at < len(now); at += chunk.Size {
		if end := min(at+chunk.Size, len(now)); !bytes.Equal(now[at:end], before[at:end]) {
			if _, err := r.copy.file.WriteAt(now[at:end], off+int64(at)); err != nil {
				return r.copy.named(err)
			}
		}
	}
	return nil
}

func (r *ram) close() {
	if r != nil {
		_ = r.source.Close()
	}
}
