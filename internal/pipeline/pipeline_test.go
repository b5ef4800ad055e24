package pipeline

import (
	"context"
	"errors"
	"runtime"
	"testing"
)

// count runs 1000 jobs and fails the given stage at job 500.
func count(ctx context.Context, threads int, failing string, failure func() error) (drained int, err error) {
	fail := func(stage string, job int) error {
		if stage == failing && job == 500 {
			return failure()
		}
		return nil
	}
	fed := 0
	err = Run(ctx, threads, Stages[int]{
		Feed: func(job *int) (bool, error) {
			*job, fed = fed, fed+1
			return *job < 1000, fail("feed", *job)
		},
		Work: func(_ int, job *int) error {
			for range *job % 5 {
				runtime.Gosched()
			}
			return fail("work", *job)
		},
		Drain: func(job *int) error {
			if *job != drained {
				return errors.New("out of order")
			}
			drained++
			return fail("drain", *job)
		},
	})
	return drained, err
}

func TestOrderAndFailures(t *testing.T) {
	broken := errors.New("broken")
	for _, threads := range []int{1, 2, 9} {
		if drained, err := count(t.Context(), threads, "", nil); drained != 1000 || err != nil {
			t.Errorf("%d threads drained %d jobs: %v", threads, drained, err)
		}
		for _, stage := range []string{"feed", "work", "drain"} {
			if drained, err := count(t.Context(), threads, stage, func() error { return broken }); drained > 501 || !errors.Is(err, broken) {
				t.Errorf("a failing %s drained %d jobs: %v", stage, drained, err)
			}
			ctx, cancel := context.WithCancel(t.Context())
			if _, err := count(ctx, threads, stage, func() error { cancel(); return nil }); !errors.Is(err, context.Canceled) {
				t.Errorf("a cancel in %s: %v", stage, err)
			}
		}
	}
}
