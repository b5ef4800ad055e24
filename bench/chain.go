package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"path/filepath"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/synth"
)

const (
	chainLength     = 50
	chunksPerCommit = 256
)

var chainSuite = suite{
	name:  "chain",
	about: "the time of clone and commit, and reads through 50 commits beside one",
	run:   tablePerWorkload((*lab).chainTable),
}

// history makes snapshots of one workload in a folder.
type history struct {
	dir    string
	opts   synth.Options
	places []int64 // chunks that hold data, shuffled
}

// write clones an overlay as the instance name, and writes the chunks of some commits to it.
func (h history) write(ctx context.Context, overlay, name string, firstCommit, commits int) (instance string, err error) {
	instance = filepath.Join(h.dir, name)
	device, err := synth.Open(ctx, overlay, synth.DeviceOptions{Options: h.opts, Instance: instance})
	if err != nil {
		return "", err
	}
	for n := firstCommit * chunksPerCommit; n < (firstCommit+commits)*chunksPerCommit && err == nil; n++ {
		_, err = device.Images()[0].WriteAt(testimage.Text(uint64(n), chunk.Size), h.places[n])
	}
	return instance, errors.Join(err, device.Close())
}

func (h history) commit(ctx context.Context, overlay, name string, firstCommit, commits int) (snapshot string, err error) {
	instance, err := h.write(ctx, overlay, name, firstCommit, commits)
	if err == nil {
		_, err = compile.Commit(ctx, instance, instance+".ovc", compile.CommitOptions{Options: h.opts})
	}
	return instance + ".ovc", err
}

func (l *lab) chainTable(ctx context.Context, w workload) (t *table, err error) {
	p, err := l.pair(ctx, w)
	if err = errors.Join(err, need(ctx, "qemu-utils", "fio")); err != nil {
		return nil, err
	}
	root, err := l.overlay(ctx, w, defaultMode)
	if err != nil {
		return nil, err
	}
	patterns, err := readPatterns(ctx, filepath.Join(p.launch, vm.DiskFile))
	if err != nil {
		return nil, err
	}
	t = newTable(fmt.Sprintf("Snapshots of %s, each of %d scattered chunks", w, chunksPerCommit), "Measure", "One commit", fmt.Sprint(chainLength, " commits"), "Times as slow")
	return t, l.inTempDir(func(dir string) error {
		files := p.compileOptions("")
		h := history{dir: dir, opts: synth.Options{Base: files.Base, BaseMemory: files.BaseMemory, CacheDir: filepath.Join(dir, "cache")}}
		for _, r := range patterns[len(patterns)-1].reads {
			h.places = append(h.places, r.Start)
		}
		log.Printf("committing %s %d times", w, chainLength)
		// The one commit has all the chain's writes, so that both make the same disk.
		one, err := h.commit(ctx, root.path, "all", 0, chainLength)
		last := root.path
		for n := 0; n < chainLength && err == nil; n++ {
			last, err = h.commit(ctx, last, fmt.Sprint(n), n, 1)
		}
		if err != nil {
			return err
		}
		if err := l.timeCommits(ctx, t, p, h, [2]string{one, last}); err != nil {
			return err
		}
		serve := func(overlay string) []string {
			return append([]string{"serve", overlay, "--socket", overlay + ".sock"}, p.baseFlags()...)
		}
		_, err = l.withServer(ctx, serve(one), func(short *server) error {
			_, err := l.withServer(ctx, serve(last), func(long *server) error {
				return compareChains(ctx, t, patterns, filepath.Join(dir, "reads"), [2]*server{short, long})
			})
			return err
		})
		return err
	})
}

// timeCommits measures the commands on top of two overlays.
func (l *lab) timeCommits(ctx context.Context, t *table, p pair, h history, parents [2]string) error {
	program, err := l.ovc(ctx)
	if err != nil {
		return err
	}
	var clones, commits [2]cost
	for i, parent := range parents {
		if clones[i], err = l.measure(ctx, program, "clone", parent, parent+".vm"); err != nil {
			return err
		}
		instance, err := h.write(ctx, parent, filepath.Base(parent)+".vm", chainLength, 1)
		if err != nil {
			return err
		}
		if commits[i], err = l.measureOVC(ctx, p, []string{"commit", instance, "-o", instance + ".ovc", "--cache", h.opts.CacheDir}); err != nil {
			return err
		}
	}
	t.add("ovc clone, s", seconds(clones[0].Wall), seconds(clones[1].Wall))
	t.add("ovc commit of 1 MiB more, s", seconds(commits[0].Wall), seconds(commits[1].Wall))
	return nil
}

func compareChains(ctx context.Context, t *table, patterns []readPattern, logPath string, servers [2]*server) error {
	var first [2]float64
	for i, s := range servers {
		start := time.Now()
		if _, err := patterns[0].rate(ctx, s.at, logPath); err != nil {
			return err
		}
		first[i] = time.Since(start).Seconds()
	}
	t.add("first pass, which decodes, s", seconds(first[0]), seconds(first[1]), times(first[1], first[0]))
	if _, err := run(ctx, "qemu-img", "compare", "-f", "raw", "-F", "raw", servers[0].at, servers[1].at); err != nil {
		return err
	}
	for _, pattern := range patterns {
		rates, err := pattern.medianRates(ctx, servers, logPath)
		if err != nil {
			return err
		}
		t.add(pattern.name+", MiB/s", mebibytes(rates[0]), mebibytes(rates[1]), times(float64(rates[0]), float64(rates[1])))
	}
	return addPeaks(t, servers)
}
