package main

import (
	"context"
	"fmt"
	"log"
	"path/filepath"
)

const synthRuns = 3

var synthSuite = suite{
	name:  "synth",
	about: "ovc synth against a plain copy, and whether its output runs",
	run:   tablePerWorkload((*lab).synthTable),
}

func (l *lab) synthTable(ctx context.Context, w workload) (*table, error) {
	p, err := l.pair(ctx, w)
	if err != nil {
		return nil, err
	}
	copying, err := medianOfRuns(func() (cost, error) { return l.plainCopy(ctx, p) })
	if err != nil {
		return nil, err
	}
	t := newTable(fmt.Sprintf("Synthesizing %s (median of %d)", w, synthRuns),
		"Tool", "Wall s", "Against cp", "CPU s", "Peak MiB", "Checks passed")
	add := func(name string, c cost, checks string) {
		t.add(name, seconds(c.Wall), times(c.Wall, copying.Wall), seconds(c.CPU), mebibytes(c.PeakRSS), checks)
	}
	add("cp --sparse=always, sync", copying, "")
	for _, m := range *chosenModes {
		c, checks, err := l.synthAndCheck(ctx, w, m, p)
		if err != nil {
			return nil, fmt.Errorf("%s overlay: %w", m, err)
		}
		add("ovc "+m.name, c, checks)
	}
	return t, nil
}

func (l *lab) synthAndCheck(ctx context.Context, w workload, m mode, p pair) (c cost, checks string, err error) {
	overlay, err := l.overlay(ctx, w, m)
	if err != nil {
		return c, "", err
	}
	log.Printf("synthesizing %s, %s", w, m)
	err = l.inTempDir(func(temp string) error {
		dir := filepath.Join(temp, "vm")
		if c, err = medianOfRuns(func() (cost, error) { return l.synth(ctx, p, overlay.path, dir) }); err != nil {
			return err
		}
		if m.name == exactMode.name {
			if err := p.requireExact(ctx, dir); err != nil {
				return err
			}
			checks = "bit for bit, "
		}
		checks += "answer, dmesg, e2fsck"
		return l.checkGuest(ctx, w, dir)
	})
	return c, checks, err
}

func (l *lab) plainCopy(ctx context.Context, p pair) (c cost, err error) {
	files := within(p.launch, p.files)
	if err := settle(ctx, files...); err != nil {
		return c, err
	}
	err = l.inTempDir(func(dir string) error {
		// A reflink would copy nothing.
		c, err = l.measure(ctx, shell(`cp --sparse=always --reflink=never -t "$@"; sync`, append([]string{dir}, files...)...)...)
		return err
	})
	return c, err
}

func medianOfRuns(once func() (cost, error)) (cost, error) {
	runs := make([]cost, synthRuns)
	for i := range runs {
		var err error
		if runs[i], err = once(); err != nil {
			return cost{}, err
		}
	}
	return median(runs), nil
}
