package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"ovc.example/ovc/image"
)

// cost is what running a program took.
type cost struct {
	Wall    float64 `json:"wall_seconds"`
	CPU     float64 `json:"cpu_seconds"`
	PeakRSS int64   `json:"peak_rss_bytes"` // of its largest process
}

// then is the cost of c followed by next.
func (c cost) then(next cost) cost {
	return cost{c.Wall + next.Wall, c.CPU + next.CPU, max(c.PeakRSS, next.PeakRSS)}
}

// measure runs a program with an empty cache folder of its own.
//
// GNU time starts it, because a direct child of this process would begin with
// our peak RSS as its own.
func (l *lab) measure(ctx context.Context, argv ...string) (c cost, err error) {
	if err := need(ctx, "time"); err != nil {
		return cost{}, err
	}
	err = l.inTempDir(func(dir string) error {
		report := filepath.Join(dir, "time")
		wrapper := []string{"env", "XDG_CACHE_HOME=" + filepath.Join(dir, "cache"), "time", "-o", report, "-f", "%U %S %M"}
		start := time.Now()
		if _, err := run(ctx, append(wrapper, argv...)...); err != nil {
			return err
		}
		c.Wall = time.Since(start).Seconds()
		text, err := os.ReadFile(report)
		if err != nil {
			return err
		}
		var user, system float64
		var kibibytes int64
		_, err = fmt.Sscan(string(text), &user, &system, &kibibytes)
		c.CPU, c.PeakRSS = user+system, kibibytes<<10
		return err
	})
	return c, err
}

// median is the run with the middle wall time, given the highest peak RSS of all.
func median(runs []cost) cost {
	sorted := slices.SortedFunc(slices.Values(runs), func(a, b cost) int { return cmp.Compare(a.Wall, b.Wall) })
	middle := sorted[len(sorted)/2]
	for _, c := range runs {
		middle.PeakRSS = max(middle.PeakRSS, c.PeakRSS)
	}
	return middle
}

// settle gives every timed run the same start: its inputs in the page cache,
// and nobody's writes waiting for the disk.
func settle(ctx context.Context, inputs ...string) error {
	for _, path := range inputs {
		if err := readData(ctx, path); err != nil {
			return err
		}
	}
	_, err := run(ctx, "sync")
	return err
}

// readData reads all of a file but its holes.
func readData(ctx context.Context, path string) error {
	file, err := image.Open(ctx, path, image.Options{})
	if err != nil {
		return err
	}
	defer file.Close()
	for off := int64(0); ctx.Err() == nil; {
		data, err := file.NextData(off)
		if err != nil || data.Len() == 0 {
			return err
		}
		if _, err := io.Copy(io.Discard, io.NewSectionReader(file, data.Start, data.Len())); err != nil {
			return err
		}
		off = data.End
	}
	return ctx.Err()
}

// requireSame fails unless two files are equal bit for bit. Unlike cmp,
// qemu-img passes over holes, but it also overlooks trailing zeros.
func requireSame(ctx context.Context, want, got string) error {
	if err := need(ctx, "qemu-utils"); err != nil {
		return err
	}
	wantSize, err := fileSize(want)
	if err != nil {
		return err
	}
	gotSize, err := fileSize(got)
	if err != nil {
		return err
	}
	if gotSize != wantSize {
		return fmt.Errorf("%s has %d bytes, but %s has %d", got, gotSize, want, wantSize)
	}
	_, err = run(ctx, "qemu-img", "compare", "-f", "raw", "-F", "raw", want, got)
	return err
}

// within lists the named files of a folder.
func within(dir string, names []string) []string {
	paths := make([]string, len(names))
	for i, name := range names {
		paths[i] = filepath.Join(dir, name)
	}
	return paths
}
