package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"ovc.example/ovc/internal/vm"
)

// extentSize is the unit in which generated data is laid out.
const extentSize = 1 << 20

var scaleExtents = flag.Int64("scale-mib", 512, "`MiB` of launch data in the scale suite's smaller cases")

var scaleSuite = suite{
	name:  "scale",
	about: "how time and memory follow an image's size and its data",
	run:   runScale,
}

// layout is a generated disk: some extents of data, spread evenly over its size.
type layout struct {
	extents, size int64
}

func (s layout) data() int64 { return s.extents * extentSize }

func (s layout) String() string {
	size := fmt.Sprintf("%d MiB", s.size>>20)
	if s.size%(1<<30) == 0 {
		size = fmt.Sprintf("%d GiB", s.size>>30)
	}
	return fmt.Sprintf("%d MiB in %s", s.data()>>20, size)
}

func runScale(ctx context.Context, l *lab) error {
	n := *scaleExtents
	if n < 1 || n > 1<<19 {
		return errors.New("-scale-mib must be from 1 to 524288")
	}
	layouts := []layout{{n, 2 * n * extentSize}, {n, 1 << 40}, {10 * n, 20 * n * extentSize}}
	header := []string{"Data in image", "Wall s", "Against the first", "CPU s", "Peak MiB", "Memory added / data added"}
	tables := []*table{
		newTable("Scale: ovc compile", append(header, "Overlay bytes")...),
		newTable("Scale: ovc synth (outputs compared bit for bit)", header...),
	}
	var first []cost
	for _, s := range layouts {
		log.Printf("scale: %s", s)
		overlay, synth, err := l.roundTrip(ctx, s)
		if err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
		costs := []cost{overlay.cost, synth}
		if first == nil {
			first = costs
		}
		for i, c := range costs {
			tables[i].add(s.String(), seconds(c.Wall), times(c.Wall, first[i].Wall), seconds(c.CPU), mebibytes(c.PeakRSS),
				percent(c.PeakRSS-first[i].PeakRSS, s.data()-layouts[0].data()), grouped(overlay.bytes))
		}
	}
	for _, t := range tables {
		fmt.Println(t)
	}
	return nil
}

// roundTrip generates a base and a launch disk, compiles, synthesizes and compares.
func (l *lab) roundTrip(ctx context.Context, s layout) (overlay compiled, synth cost, err error) {
	err = l.inTempDir(func(dir string) error {
		p := pair{filepath.Join(dir, "base"), filepath.Join(dir, "launch"), []string{vm.DiskFile}}
		if err := errors.Join(s.write(ctx, p.base, baseExtent), s.write(ctx, p.launch, s.launchExtent)); err != nil {
			return err
		}
		if overlay, err = l.compile(ctx, p, filepath.Join(dir, "launch.ovc")); err != nil {
			return err
		}
		output := filepath.Join(dir, "output")
		if synth, err = l.synth(ctx, p, overlay.path, output); err != nil {
			return err
		}
		// With no filesystem on the disk, nothing may be dropped.
		return p.requireExact(ctx, output)
	})
	return overlay, synth, err
}

// write makes the folder dir, with a disk whose extents fill provides.
func (s layout) write(ctx context.Context, dir string, fill func(extent []byte, i int64)) error {
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	file, err := os.Create(filepath.Join(dir, vm.DiskFile))
	if err != nil {
		return err
	}
	err = file.Truncate(s.size)
	extent, stride := make([]byte, extentSize), s.size/s.data()*extentSize
	for i := int64(0); i < s.extents && err == nil && ctx.Err() == nil; i++ {
		fill(extent, i)
		_, err = file.WriteAt(extent, i*stride)
	}
	return errors.Join(err, ctx.Err(), file.Close())
}

func baseExtent(extent []byte, i int64) { fillWithWords(extent, uint64(i)) }

// launchExtent leaves four extents in ten unchanged, moves two by whole chunks
// and one by an odd number of bytes, and makes three new.
func (s layout) launchExtent(extent []byte, i int64) {
	const oddShift = 1001
	faraway := (i + s.extents/2) % s.extents
	switch i % 10 {
	case 0, 3, 5, 8:
		baseExtent(extent, i)
	case 1, 6:
		baseExtent(extent, faraway)
	case 4:
		baseExtent(extent[:oddShift], -1-i)
		baseExtent(extent[oddShift:], faraway)
	default:
		baseExtent(extent, -1-i)
	}
}

var vocabulary = func() (words [4096][]byte) {
	random := rand.New(rand.NewPCG(0, 0))
	for i := range words {
		for range 2 + random.IntN(9) {
			words[i] = append(words[i], byte('a'+random.IntN(26)))
		}
		words[i] = append(words[i], ' ')
	}
	return words
}()

// fillWithWords writes text that compresses to about a third and has no long repeats.
func fillWithWords(buf []byte, seed uint64) {
	random := rand.NewPCG(seed, 1)
	for len(buf) > 0 {
		buf = buf[copy(buf, vocabulary[random.Uint64()%uint64(len(vocabulary))]):]
	}
}
