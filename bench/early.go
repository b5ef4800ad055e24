package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log"
	"path/filepath"
	"slices"
	"time"

	"ovc.example/ovc/synth"
)

// tracedRuns is how many runs make a profile. None of them is timed.
const tracedRuns = 2

var (
	earlyRuns = flag.Int("early-runs", 3, "how often the early suite times each way to start")

	earlySuite = suite{
		name:  "early",
		about: "time to the application's first answer over a slow link",
		run:   runEarly,
	}
)

// start is one way from nothing to the application's first answer.
type start struct {
	seconds float64
	moved   int64        // over the link, until the answer
	stats   *synth.Stats // of ovc mount
}

func runEarly(ctx context.Context, l *lab) error {
	slow, err := serveLink(l.scratch)
	if err != nil {
		return err
	}
	defer slow.close()
	for _, w := range *chosenWorkloads {
		if w.diskOnly {
			continue // It has nothing to resume.
		}
		p, err := l.pair(ctx, w)
		if err != nil {
			return err
		}
		e := &earlyRun{lab: l, workload: w, pair: p, link: slow}
		for _, m := range *chosenModes {
			if err := e.print(ctx, m); err != nil {
				return fmt.Errorf("%s, %s: %w", w, m, err)
			}
		}
	}
	return nil
}

// earlyRun measures one workload.
type earlyRun struct {
	*lab
	workload workload
	pair     pair
	link     *link
	local    *start // the same for every mode
}

func (e *earlyRun) print(ctx context.Context, m mode) error {
	plain, err := e.overlay(ctx, e.workload, m)
	if err != nil {
		return err
	}
	profiled, err := e.profiled(ctx, m, plain)
	if err != nil {
		return err
	}
	starts, err := e.startTable(ctx, m, plain, profiled)
	if err != nil {
		return err
	}
	fmt.Println(starts)
	transfers, err := e.transferTable(ctx, m, plain, profiled)
	if err != nil {
		return err
	}
	fmt.Println(transfers)
	return nil
}

// profiled records traces from a mount of plain, and compiles with them.
func (e *earlyRun) profiled(ctx context.Context, m mode, plain compiled) (compiled, error) {
	with := mode{m.name + "-profiled", slices.Clone(m.flags)}
	for i := range tracedRuns {
		log.Printf("tracing %s, %s", e.workload, m)
		trace := fmt.Sprintf("%s.%d.trace", plain.path, i)
		if _, err := e.fromMount(ctx, plain.path, "--record", trace, "--force"); err != nil {
			return compiled{}, err
		}
		with.flags = append(with.flags, "--profile", trace)
	}
	return e.overlay(ctx, e.workload, with)
}

func (e *earlyRun) url(c compiled) string { return e.link.url(filepath.Base(c.path)) }

func (e *earlyRun) startTable(ctx context.Context, m mode, plain, profiled compiled) (*table, error) {
	if e.local == nil {
		local, err := medianStart(func() (start, error) { return e.fromFiles(ctx) })
		if err != nil {
			return nil, err
		}
		e.local = &local
	}
	t := newTable(fmt.Sprintf("First answer of %s, %s, over %.0f Mbit/s and %v (median of %d)", e.workload, m, linkBitsPerSecond/1e6, linkRoundTrip, *earlyRuns),
		"Start", "Seconds", "Over local", "Bytes moved", "Misses", "Stalled s")
	t.add("resume from local files", seconds(e.local.seconds))
	for _, way := range []struct {
		name string
		once func() (start, error)
	}{
		{"mount, with profile", func() (start, error) { return e.fromMount(ctx, e.url(profiled)) }},
		{"mount, no profile", func() (start, error) { return e.fromMount(ctx, e.url(plain)) }},
		{"mount, no profile, demand only", func() (start, error) { return e.fromMount(ctx, e.url(plain), "--prefetch", "none") }},
		{"download, then synthesize", func() (start, error) { return e.fromDownload(ctx, e.url(plain)) }},
	} {
		log.Printf("starting %s, %s: %s", e.workload, m, way.name)
		s, err := medianStart(way.once)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", way.name, err)
		}
		row := []string{way.name, seconds(s.seconds), seconds(s.seconds - e.local.seconds), grouped(s.moved)}
		if s.stats != nil {
			row = append(row, grouped(s.stats.Misses), seconds(s.stats.Stalled))
		}
		t.add(row...)
	}
	return t, nil
}

func medianStart(once func() (start, error)) (start, error) {
	runs := make([]start, max(1, *earlyRuns))
	for i := range runs {
		var err error
		if runs[i], err = once(); err != nil {
			return start{}, err
		}
	}
	slices.SortFunc(runs, func(a, b start) int { return cmp.Compare(a.seconds, b.seconds) })
	return runs[len(runs)/2], nil
}

// transferTable gives the profile's cost in size, and ovc synth URL beside the download.
func (e *earlyRun) transferTable(ctx context.Context, m mode, plain, profiled compiled) (*table, error) {
	log.Printf("synthesizing %s, %s, over the link", e.workload, m)
	var alone, synthesis cost
	err := e.inTempDir(func(temp string) error {
		began := time.Now()
		err := download(ctx, e.url(plain), filepath.Join(temp, "vm.ovc"))
		if alone.Wall = time.Since(began).Seconds(); err == nil {
			synthesis, err = e.synth(ctx, e.pair, e.url(plain), filepath.Join(temp, "vm"))
		}
		return err
	})
	t := newTable(fmt.Sprintf("Sending %s, %s", e.workload, m), "What", "Figure", "Ratio")
	t.add("bytes with no profile", grouped(plain.bytes))
	t.add("bytes with profile", grouped(profiled.bytes), percent(profiled.bytes, plain.bytes))
	t.add("seconds to download", seconds(alone.Wall))
	t.add("seconds for ovc synth URL", seconds(synthesis.Wall), times(synthesis.Wall, alone.Wall))
	return t, err
}
