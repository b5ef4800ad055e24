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

// Run reads the job's images and returns their plan. A launch image that is the
// unfolding of a container is that container afterwards.
func Run(ctx context.Context, job *plan.Job) (*plan.Plan, error) {
	if job.Writes != nil {
		return planWrites(ctx, job)
	}
	baseData, err := allocated(job.Bases)
	if err != nil {
		return nil, err
	}
	launchData, err := allocated(job.Launch)
	if err != nil {
		return nil, err
	}
	a := newAnalysis(job, baseData+launchData)
	a.plan.Matcher = match.NewBases(a.baseImages(), baseData)

	// Every base is indexed before any changed chunk is looked up.
	advance := job.Progress.Stage("scanning", baseData+launchData)
	for i := range job.Launch {
		if err := a.scan(ctx, i, advance); err != nil {
			return nil, err
		}
	}
	if err := a.findSources(ctx); err != nil {
		return nil, err
	}
	for i, launch := range job.Launch {
		if launch.Container != nil {
			if err := a.fold(ctx, i); err != nil {
				return nil, err
			}
		}
	}
	return a.plan, nil
}

// findSources takes maps in which every chunk that needs a source is marked Stored.
func (a *analysis) findSources(ctx context.Context) error {
	var changed int64
	for _, img := range a.plan.Images {
		changed += img.Map.Totals()[format.Stored]
	}
	advance := a.job.Progress.Stage("matching", changed)
	for i := range a.job.Launch {
		if err := a.deduplicate(ctx, i, advance); err != nil {
			return err
		}
	}
	a.plan.Store = a.store
	a.label(ctx)
	return ctx.Err()
}

// newAnalysis makes room for the chunks of so many bytes.
func newAnalysis(job *plan.Job, data int64) *analysis {
	a := &analysis{job: job, plan: &plan.Plan{Checksums: make([]uint64, len(job.Bases)+len(job.Launch))}}
	var sizes []int64
	for _, base := range job.Bases {
		sizes = append(sizes, base.Content.Size())
		a.plan.Bases = append(a.plan.Bases, identify(base))
		a.plan.Locators, a.plan.Uses = append(a.plan.Locators, base.Locate), append(a.plan.Uses, plan.Use{})
	}
	var launchSize int64
	for _, launch := range job.Launch {
		launchSize += launch.Content.Size()
		a.store.Images = append(a.store.Images, io.ReaderAt(launch.Content))
		a.plan.Images = append(a.plan.Images, format.Image{Identity: identify(launch), Base: launch.Base})
	}
	a.space = locator.NewSpace(append(sizes, launchSize)...)
	a.chunks = locator.New(data/chunk.Size, a.space.End(), maxChunkSlots)
	return a
}

func (a *analysis) baseImages() (images []image.Image) {
	for _, base := range a.job.Bases {
		images = append(images, base.Content)
	}
	return images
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
