// Package pipeline runs work on several cores and keeps its results in order,
// so that what comes out does not depend on the number of threads.
package pipeline

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// Stages are the three steps that every job goes through. A job's value is
// reused for later jobs, so its buffers are allocated once.
type Stages[Job any] struct {
	// Feed prepares the next job, or returns false. Calls do not overlap.
	Feed func(*Job) (bool, error)
	// Work runs on any thread. No two calls with one thread number overlap.
	Work func(thread int, job *Job) error
	// Drain takes the jobs in the order they were fed. Calls do not overlap. It may be nil.
	Drain func(*Job) error
}

// Threads resolves a thread count, where zero means one for each core.
func Threads(requested int) int {
	if requested > 0 {
		return requested
	}
	return runtime.GOMAXPROCS(0)
}

// spareJobs keep the threads busy while Feed and Drain each hold one.
const spareJobs = 3

type slot[Job any] struct {
	job    Job
	worked chan struct{}
}

// Run runs the stages until Feed has no more or a stage fails. No stage is
// running when it returns.
func Run[Job any](ctx context.Context, threads int, stages Stages[Job]) error {
	slots := threads + spareJobs
	idle, toWork, toDrain := make(chan *slot[Job], slots), make(chan *slot[Job], slots), make(chan *slot[Job], slots)
	for range slots {
		idle <- &slot[Job]{worked: make(chan struct{}, 1)}
	}
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(toWork)
		defer close(toDrain)
		for {
			s, ok := receive(running, idle)
			if !ok {
				return nil
			}
			if more, err := stages.Feed(&s.job); err != nil || !more {
				return err
			}
			toDrain <- s
			toWork <- s
		}
	})
	for thread := range threads {
		group.Go(func() error {
			for s := range toWork {
				if running.Err() != nil {
					break
				}
				if err := stages.Work(thread, &s.job); err != nil {
					return err
				}
				s.worked <- struct{}{}
			}
			return nil
		})
	}
	group.Go(func() error {
		for s := range toDrain {
			if _, ok := receive(running, s.worked); !ok {
				break
			}
			if stages.Drain != nil {
				if err := stages.Drain(&s.job); err != nil {
					return err
				}
			}
			idle <- s
		}
		return nil
	})
	err := group.Wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func receive[T any](ctx context.Context, from <-chan T) (value T, ok bool) {
	select {
	case value = <-from:
		return value, ctx.Err() == nil
	case <-ctx.Done():
		return value, false
	}
}
