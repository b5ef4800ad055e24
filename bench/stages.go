package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/overlay"
)

var stagesSuite = suite{
	name:  "stages",
	about: "what introspection costs and drops, and the link that decoding keeps busy",
	run:   func(ctx context.Context, l *lab) error { return l.printStages(ctx) },
}

func (l *lab) printStages(ctx context.Context) error {
	introspection := newTable("Introspection", "Workload", "Seconds", "Whole compile, s", "Dropped from disk", "Dropped from memory", "Deleted .deb files")
	decoding := newTable("Decoding segments on all cores", "Overlay", "Seconds", "Mbit/s of overlay")
	for _, w := range *chosenWorkloads {
		p, err := l.pair(ctx, w)
		if err != nil {
			return err
		}
		if err := l.addIntrospection(ctx, introspection, w, p); err != nil {
			return fmt.Errorf("%s: %w", w, err)
		}
		for _, m := range *chosenModes {
			c, err := l.overlay(ctx, w, m)
			if err != nil {
				return err
			}
			wall, err := l.decodingTime(ctx, p, c.path)
			if err != nil {
				return fmt.Errorf("%s: %w", w, err)
			}
			decoding.add(w.name+", "+m.name, seconds(wall), fmt.Sprintf("%.0f", float64(c.bytes)*8/1e6/wall))
		}
	}
	fmt.Printf("%s\n%s\n", introspection, decoding)
	return nil
}

func (l *lab) addIntrospection(ctx context.Context, t *table, w workload, p pair) error {
	c, err := l.overlay(ctx, w, defaultMode)
	if err != nil {
		return err
	}
	file, err := os.Open(c.path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := overlay.Read(file, overlay.Options{})
	if err != nil {
		return err
	}
	debs, err := l.debBytes(w)
	if err != nil {
		return err
	}
	wall, err := l.introspectionTime(ctx, p)
	fromDisk := info.Images[0].Sources.Dropped
	t.add(w.name, seconds(wall), seconds(c.Wall), grouped(fromDisk), grouped(info.Sources.Dropped-fromDisk), grouped(debs))
	return err
}

// introspectionTime is the time of a compile before it scans, when it finds what
// is free, and between matching and compressing, when it finds and sorts owners.
func (l *lab) introspectionTime(ctx context.Context, p pair) (float64, error) {
	if err := settle(ctx, p.inputs()...); err != nil {
		return 0, err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	var total time.Duration
	last, lastStage := time.Now(), ""
	opts := p.compileOptions(filepath.Join(l.scratch, "unfinished.ovc"))
	opts.Progress = func(stage string, _, _ int64) {
		if stage != lastStage && (stage == "scanning" || stage == "compressing") {
			total += time.Since(last)
		}
		if last, lastStage = time.Now(), stage; stage == "compressing" {
			stop()
		}
	}
	if _, err := compile.Run(running, opts); lastStage != "compressing" {
		return 0, errors.Join(errors.New("the compile did not stop at compressing"), err)
	}
	return total.Seconds(), ctx.Err()
}

// decodingTime covers reading, checking and decoding all segments into a file.
func (l *lab) decodingTime(ctx context.Context, p pair, path string) (float64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	index, err := format.Read(file, "")
	if err != nil {
		return 0, err
	}
	set, err := bases.Open(ctx, index.Bases, bases.Paths{Disk: filepath.Join(p.base, vm.DiskFile), Memory: filepath.Join(p.base, vm.MemoryFile)})
	if err != nil {
		return 0, err
	}
	defer set.Close()
	scratch, err := atomicfile.Scratch(l.scratch)
	if err != nil {
		return 0, err
	}
	defer scratch.Discard()
	start := time.Now()
	_, err = store.Decode(ctx, file, index, set.Images(), scratch, runtime.GOMAXPROCS(0), func(int) {})
	return time.Since(start).Seconds(), err
}
