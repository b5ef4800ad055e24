// Package analyze decides where each chunk of a launch VM comes from.
//
// It is a step of package compile and works on that package's internal types,
// so other programs use compile instead.
package analyze

import (
	"context"
	"fmt"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/locator"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/store"
)

// maxChunkSlots bounds the table of chunks to 128 MiB, which holds every chunk
// of 48 GiB of data. Of more it holds a sample, and matches run on from those.
const maxChunkSlots = 16 << 20

// analysis is the state that the passes share.
type analysis struct {
	job  *plan.Job
	plan *plan.Plan
	// chunks finds whole chunks. Its addresses are the bases', then the store's.
	chunks *locator.Table
	space  locator.Space
	store  store.Gathered
}

// Run reads the job's images and returns their plan.
func Run(ctx context.Context, job *plan.Job) (*plan.Plan, error) {
	baseData, err := allocated(job.Bases)
	if err != nil {
		return nil, err
	}
	launchData, err := allocated(job.Launch)
	if err != nil {
		return nil, err
	}
	a := newAnalysis(job, baseData, launchData)

	// Every base is indexed before any changed chunk is looked up.
	advance := job.Progress.Stage("scanning", baseData+launchData)
	var changed int64
	for i := range job.Launch {
		if err := a.scan(ctx, i, advance); err != nil {
			return nil, err
		}
		changed += a.plan.Images[i].Map.Totals()[format.Stored]
	}
	advance = job.Progress.Stage("matching", changed)
	for i := range job.Launch {
		if err := a.deduplicate(ctx, i, advance); err != nil {
			return nil, err
		}
	}
	a.plan.Store = a.store
	a.label(ctx)
	return a.plan, ctx.Err()
}

func newAnalysis(job *plan.Job, baseData, launchData int64) *analysis {
	a := &analysis{job: job, plan: &plan.Plan{Checksums: make([]uint64, len(job.Bases)+len(job.Launch))}}
	var bases []image.Image
	var sizes []int64
	for _, base := range job.Bases {
		bases, sizes = append(bases, base.Content), append(sizes, base.Content.Size())
		a.plan.Bases = append(a.plan.Bases, identify(base))
	}
	var launchSize int64
	for _, launch := range job.Launch {
		launchSize += launch.Content.Size()
		a.store.Images = append(a.store.Images, io.ReaderAt(launch.Content))
		a.plan.Images = append(a.plan.Images, format.Image{Identity: identify(launch), Base: launch.Base})
	}
	a.space = locator.NewSpace(append(sizes, launchSize)...)
	a.chunks = locator.New((baseData+launchData)/chunk.Size, a.space.End(), maxChunkSlots)
	a.plan.Matcher = match.NewBases(bases, baseData)
	return a
}

func identify(input plan.Input) format.Identity {
	return format.Identity{Role: input.Role, Name: input.Name, Size: input.Content.Size()}
}

func allocated(inputs []plan.Input) (int64, error) {
	var total int64
	for _, input := range inputs {
		bytes, err := chunk.Allocated(input.Content)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", input.Path, err)
		}
		total += bytes
	}
	return total, nil
}
