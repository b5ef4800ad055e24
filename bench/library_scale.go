package main

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"ovc.example/ovc/internal/chunk"
)

var (
	scaleImages = flag.Int("library-scale-images", 200, "how many images the library-scale suite adds")
	scaleBlocks = flag.Int("library-scale-blocks", 100_000, "how many new blocks each of them brings")
	libraryPage = flag.String("library-scale-html", "", "keep the HTML report on those images in this `file`")
)

var libraryScaleSuite = suite{
	name:      "library-scale",
	about:     "the image library at 200 generated images and 20 million distinct blocks",
	onRequest: true,
	run:       runLibraryScale,
}

const (
	scaleFamilies = 8
	// runBlocks is the length of a generated image's runs, which is about that of a file.
	runBlocks = 16
)

func scaleName(i int) string { return fmt.Sprintf("family%c-%03d", 'A'+i%scaleFamilies, i+1) }

func runLibraryScale(ctx context.Context, l *lab) error {
	if *scaleImages < 10 || *scaleBlocks < 100*runBlocks {
		return fmt.Errorf("the library-scale suite needs 10 images and %d blocks at least", 100*runBlocks)
	}
	return l.inTempDir(func(dir string) error {
		library, disk := filepath.Join(dir, "library"), filepath.Join(dir, "disk.img")
		t := newTable("Library at scale", "Command", "Wall s", "CPU s", "Peak MiB", "Against the tenth add, wall", "CPU")
		var adds []cost
		for i := range *scaleImages {
			if i%25 == 0 {
				log.Printf("adding image %d of %d", i+1, *scaleImages)
			}
			// One file is each image in turn. Adding and removing read no older image.
			if err := writeScaleImage(disk, i); err != nil {
				return err
			}
			c, err := l.onLibrary(ctx, library, "add", disk, "--name", scaleName(i))
			if err != nil {
				return err
			}
			adds = append(adds, c)
		}
		row := func(name string, c cost) {
			t.add(name, seconds(c.Wall), seconds(c.CPU), mebibytes(c.PeakRSS), times(c.Wall, adds[9].Wall), times(c.CPU, adds[9].CPU))
		}
		row("add 10", adds[9])
		row(fmt.Sprint("add ", len(adds)), adds[len(adds)-1])
		row("median of adds 2 to 10", median(adds[1:10]))
		row("median of the last 9 adds", median(adds[len(adds)-9:]))
		row("median of all adds, and their peak", median(adds))
		index, err := l.indexTable(ctx, library, nil)
		if err != nil {
			return err
		}
		page := *libraryPage
		if page == "" {
			page = filepath.Join(dir, "report.html")
		}
		for _, step := range []struct {
			name string
			args []string
		}{
			{"report", []string{"report", "--html", page, "--force"}},
			{"update of the second image", []string{"update", scaleName(1)}},
			{"rm of the first image", []string{"rm", scaleName(0)}},
		} {
			c, err := l.onLibrary(ctx, library, step.args...)
			if err != nil {
				return err
			}
			row(step.name, c)
		}
		fmt.Printf("%s\n%s\n", t, index)
		return nil
	})
}

// writeScaleImage writes image i over the file at path. Beside its new blocks it
// has half as many again, scattered: some of those that all images draw on, some
// of its family's, and some of an earlier image's.
func writeScaleImage(path string, i int) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	type run struct{ pool, number int }
	const commonPool, familyPool = -1, -2
	random, own := rand.New(rand.NewPCG(uint64(i), 7)), (*scaleBlocks+runBlocks-1)/runBlocks
	var runs []run
	for number := range own {
		runs = append(runs, run{i, number})
	}
	for _, draw := range []struct{ pool, count, among int }{
		{commonPool, own / 5, own / 4}, {familyPool - i%scaleFamilies, own / 4, own / 3}, {random.IntN(i + 1), own / 20, own},
	} {
		for _, number := range random.Perm(draw.among)[:draw.count] {
			runs = append(runs, run{draw.pool, number})
		}
	}
	random.Shuffle(len(runs), func(a, b int) { runs[a], runs[b] = runs[b], runs[a] })
	data := make([]byte, runBlocks*chunk.Size)
	fillWithWords(data, 0)
	for _, r := range runs {
		// Each block starts with noise that only its pool, run and place in the run give.
		noise := rand.NewPCG(uint64(r.pool), uint64(r.number))
		for off := 0; off < len(data); off += chunk.Size {
			binary.LittleEndian.PutUint64(data[off:], noise.Uint64())
			binary.LittleEndian.PutUint64(data[off+8:], noise.Uint64())
		}
		if _, err = file.Write(data); err != nil {
			break
		}
	}
	return errors.Join(err, file.Close())
}
