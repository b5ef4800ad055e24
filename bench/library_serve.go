package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/synth/nbd"
)

// replayTraced has the ovc in $1 serve the library in $2 under strace. In the
// folder $3, it gives qemu-io each NAME.reads for the export NAME.
const replayTraced = `
cd "$3"
mkfifo ready
strace -ff -y -s 0 -e trace=pread64 -o trace sh -c 'echo $$ >pid; exec "$0" library serve --library "$1" --socket nbd' "$1" "$2" >ready &
trap 'kill $(<pid); wait' EXIT
read -r <ready
for reads in *.reads; do qemu-io -r -f raw "nbd+unix:///${reads%.reads}?socket=nbd" <"$reads" >/dev/null; done
`

var preadLine = regexp.MustCompile(`(?m)^pread64\(\d+<(.*)>, .*, (\d+)\) += (\d+)$`)

// replayTable counts the bytes of the images' files that the real server reads.
func (l *lab) replayTable(ctx context.Context, library string, shelf []shelved) (*table, error) {
	program, err := l.ovc(ctx)
	if err := errors.Join(err, need(ctx, "strace", "qemu-utils")); err != nil {
		return nil, err
	}
	var traced string
	err = l.inTempDir(func(dir string) error {
		for _, s := range shelf {
			var commands strings.Builder
			for _, r := range s.bootReads {
				fmt.Fprintf(&commands, "read -q %d %d\n", r.Start, r.Len())
			}
			if err := os.WriteFile(filepath.Join(dir, s.name+".reads"), []byte(commands.String()), 0o644); err != nil {
				return err
			}
		}
		traced, err = run(ctx, shell("("+replayTraced+`); cat "$3"/trace.*`, program, library, dir)...)
		return err
	})
	if err != nil {
		return nil, err
	}
	touched := map[string][]image.Range{}
	for _, call := range preadLine.FindAllStringSubmatch(traced, -1) {
		off, _ := strconv.ParseInt(call[2], 10, 64)
		length, _ := strconv.ParseInt(call[3], 10, 64)
		touched[call[1]] = append(touched[call[1]], image.Range{Start: off, End: off + length})
	}
	t := newTable("Library: distinct bytes of each file that boot reads touch, holes apart", "Image", "Reads", "Each by itself, MiB", "Through library serve, MiB", "Fewer")
	var alone, together int64
	for _, s := range shelf {
		path, err := filepath.EvalSymlinks(s.disk)
		if err != nil {
			return nil, err
		}
		own, shared := ranges.Of(slices.Clone(s.bootReads)).Intersect(s.allocated).Bytes(), ranges.Of(touched[path]).Bytes()
		if shared == 0 {
			return nil, fmt.Errorf("strace saw no read of %s", path)
		}
		t.add(s.name, grouped(int64(len(s.bootReads))), mebibytes(own), mebibytes(shared))
		alone, together = alone+own, together+shared
	}
	t.add("all", "", mebibytes(alone), mebibytes(together), percent(alone-together, alone))
	return t, nil
}

const sequentialRuns = 7

// sequentialTable has one server, in this process, export images both through
// their maps and straight from their files: those with the smallest and largest maps.
func (l *lab) sequentialTable(ctx context.Context, dir string, shelf []shelved) (*table, error) {
	library := &corpus.Library{Dir: dir}
	listed, err := library.List(ctx)
	if err := errors.Join(err, need(ctx, "fio")); err != nil {
		return nil, err
	}
	view, err := library.View(ctx)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	if len(view.Images) != len(shelf) {
		return nil, errors.New("an image has changed")
	}
	t := newTable(fmt.Sprintf("Library: warm reads of an image's data over NBD, median of %d", sequentialRuns),
		"Image and pattern", "No map, MiB/s", "Map, MiB/s", "Map / no map", "Server CPU s, no map", "Server CPU s, map")
	byMapSize := func(a, b corpus.Image) int { return cmp.Compare(a.MapSize, b.MapSize) }
	for _, img := range []corpus.Image{slices.MinFunc(listed, byMapSize), slices.MaxFunc(listed, byMapSize)} {
		if err := l.compareWithNoMap(ctx, t, img, view.Images[slices.Index(listed, img)].Content); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (l *lab) compareWithNoMap(ctx context.Context, t *table, img corpus.Image, mapped image.Image) error {
	file, err := image.Open(ctx, img.Path, image.Options{})
	if err != nil {
		return err
	}
	defer file.Close()
	patterns, err := readPatterns(ctx, img.Path)
	if err != nil {
		return err
	}
	return l.whileServing(ctx, []nbd.Export{{Name: "file", Image: file}, {Name: "map", Image: mapped}}, func(socket string) error {
		uris := [2]string{exportURI(socket, "file"), exportURI(socket, "map")}
		// This proves the bytes, and warms both.
		if _, err := run(ctx, "qemu-img", "compare", "-f", "raw", "-F", "raw", uris[0], uris[1]); err != nil {
			return err
		}
		for _, pattern := range patterns {
			if !strings.HasPrefix(pattern.name, "sequential") {
				continue
			}
			var rates [2][sequentialRuns]float64
			var cpu [2]float64
			for n := range 2 * sequentialRuns {
				side, before := n%2, ownCPU()
				if rates[side][n/2], err = pattern.rate(ctx, uris[side], socket+".reads"); err != nil {
					return err
				}
				cpu[side] += (ownCPU() - before) / sequentialRuns
			}
			middle := func(side int) int64 { return int64(slices.Sorted(slices.Values(rates[side][:]))[sequentialRuns/2]) }
			t.add(img.Name+", "+pattern.name, mebibytes(middle(0)), mebibytes(middle(1)), percent(middle(1), middle(0)),
				fmt.Sprintf("%.3f", cpu[0]), fmt.Sprintf("%.3f", cpu[1]))
		}
		return nil
	})
}

// ownCPU is the seconds that this process has run, or 0 where Linux's /proc is missing.
func ownCPU() (seconds float64) {
	stat, _ := os.ReadFile("/proc/self/stat")
	if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 12 {
		for _, field := range fields[11:13] { // utime and stime, in hundredths
			ticks, _ := strconv.ParseFloat(field, 64)
			seconds += ticks / 100
		}
	}
	return seconds
}
