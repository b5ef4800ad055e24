package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"path/filepath"
	"slices"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/ranges"
)

// casyncImages is how many of the first members casync runs on. It reads their holes too.
const casyncImages = 3

var librarySuite = suite{
	name:  "library",
	about: "the image library on real Debian images: add, index, boot reads and serving",
	run:   runLibrary,
}

// shelved is a member that has been built.
type shelved struct {
	member
	disk      string
	allocated ranges.Set
	bootReads []image.Range
}

func runLibrary(ctx context.Context, l *lab) error {
	if *libraryImages < 2 || *libraryImages > len(members) {
		return fmt.Errorf("-library-images must be from 2 to %d", len(members))
	}
	var shelf []shelved
	for _, m := range members[:*libraryImages] {
		s, err := l.shelve(ctx, m)
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
		shelf = append(shelf, s)
	}
	return l.inTempDir(func(dir string) error {
		for _, part := range []func(context.Context, string, []shelved) (*table, error){l.addTable, l.indexTable, l.replayTable, l.sequentialTable} {
			t, err := part(ctx, dir, shelf)
			if err != nil {
				return err
			}
			fmt.Println(t)
		}
		return nil
	})
}

func (l *lab) shelve(ctx context.Context, m member) (s shelved, err error) {
	s.member = m
	if s.disk, err = l.disk(ctx, m); err != nil {
		return s, err
	}
	if s.bootReads, err = l.bootReads(ctx, m, s.disk); err != nil {
		return s, err
	}
	s.allocated, err = dataRanges(ctx, s.disk)
	return s, err
}

func dataRanges(ctx context.Context, path string) (set ranges.Set, err error) {
	file, err := image.Open(ctx, path, image.Options{})
	if err != nil {
		return nil, err
	}
	defer file.Close()
	for cursor, off := chunk.NewCursor(file), int64(0); ; {
		data, more, err := cursor.Next(off)
		if !more {
			return set, err
		}
		set, off = set.Append(data.Start, data.End), data.End
	}
}

// onLibrary measures an ovc library command on the library in dir.
func (l *lab) onLibrary(ctx context.Context, dir string, args ...string) (cost, error) {
	program, err := l.ovc(ctx)
	if err != nil {
		return cost{}, err
	}
	return l.measure(ctx, slices.Concat([]string{program, "library"}, args, []string{"--library", dir})...)
}

// addTable makes the library in dir.
func (l *lab) addTable(ctx context.Context, dir string, shelf []shelved) (*table, error) {
	t := newTable("Library: add, from the page cache", "Image", "Allocated MiB", "Wall s", "CPU s", "Peak MiB", "MB/s", "MB/CPU s",
		"casync wall s", "casync CPU s", "casync / ovc, wall", "casync / ovc, CPU")
	row := func(name string, bytes int64, ours, theirs cost) {
		cells := []string{name, mebibytes(bytes), seconds(ours.Wall), seconds(ours.CPU), mebibytes(ours.PeakRSS),
			fmt.Sprintf("%.0f", float64(bytes)/1e6/ours.Wall), fmt.Sprintf("%.0f", float64(bytes)/1e6/ours.CPU)}
		if theirs.Wall > 0 {
			cells = append(cells, seconds(theirs.Wall), seconds(theirs.CPU), times(theirs.Wall, ours.Wall), times(theirs.CPU, ours.CPU))
		}
		t.add(cells...)
	}
	casync, err := l.casyncCosts(ctx, shelf[:min(casyncImages, len(shelf))])
	if err != nil {
		return nil, err
	}
	var total cost
	var bytes int64
	for i, s := range shelf {
		// How a file came into the page cache decides the size of its pages there, and so its speed.
		if _, err := run(ctx, "dd", "if="+s.disk, "iflag=nocache", "count=0"); err != nil {
			return nil, err
		}
		if err := settle(ctx, s.disk); err != nil {
			return nil, err
		}
		c, err := l.onLibrary(ctx, dir, "add", s.disk, "--name", s.name)
		if err != nil {
			return nil, err
		}
		var theirs cost
		if i < len(casync) {
			theirs = casync[i]
		}
		row(s.name, s.allocated.Bytes(), c, theirs)
		total, bytes = total.then(c), bytes+s.allocated.Bytes()
	}
	row("all", bytes, total, cost{})
	return t, nil
}

// casyncCosts is what it takes casync to put the images into one store, in turn.
func (l *lab) casyncCosts(ctx context.Context, shelf []shelved) ([]cost, error) {
	if !slices.ContainsFunc(*chosenPeers, func(p peer) bool { return p.name == "casync-chunks" }) {
		return nil, nil
	}
	return remembered(l, shelf[len(shelf)-1].disk, "casync-make", *remeasure, func() (costs []cost, err error) {
		if err := need(ctx, "casync"); err != nil {
			return nil, err
		}
		err = l.inTempDir(func(dir string) error {
			for _, s := range shelf {
				log.Printf("running casync on %s", s.name)
				if err := settle(ctx, s.disk); err != nil {
					return err
				}
				c, err := l.measure(ctx, "casync", "make", "--store="+filepath.Join(dir, "store"), filepath.Join(dir, s.name+".caibx"), s.disk)
				if err != nil {
					return err
				}
				costs = append(costs, c)
			}
			return nil
		})
		return costs, err
	})
}

func (l *lab) indexTable(ctx context.Context, dir string, _ []shelved) (*table, error) {
	program, err := l.ovc(ctx)
	if err != nil {
		return nil, err
	}
	listing, err := run(ctx, program, "library", "ls", "--json", "--library", dir)
	if err != nil {
		return nil, err
	}
	var images []corpus.Image
	size, err := folderSize(dir)
	if err := errors.Join(err, json.Unmarshal([]byte(listing), &images)); err != nil {
		return nil, err
	}
	var nonZero, unique, largestMap int64
	for _, img := range images {
		nonZero, unique, largestMap = nonZero+img.NonZero, unique+img.Owned, max(largestMap, img.MapSize)
	}
	t := newTable("Library: the index", "Images", "Non-zero MiB", "Unique MiB", "Distinct blocks", "Index bytes", "Of the unique data", "Largest map, bytes")
	t.add(grouped(int64(len(images))), mebibytes(nonZero), mebibytes(unique), grouped(unique/chunk.Size), grouped(size), percent(size, unique), grouped(largestMap))
	return t, nil
}

func folderSize(dir string) (size int64, err error) {
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		bytes, err := fileSize(path)
		size += bytes
		return err
	})
	return size, err
}
