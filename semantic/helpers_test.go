package semantic_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
	"ovc.example/ovc/synth"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// needRoot guards the tests that use loop devices or a real driver.
func needRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		testenv.Missing(t, "root, for loop devices and mounts,")
	}
}

// blank returns the path of a new sparse file.
func blank(t testing.TB, size int64) string {
	t.Helper()
	path := tempFile(t, nil)
	must(t, os.Truncate(path, size))
	return path
}

func tempFile(t testing.TB, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func open(t testing.TB, path string) image.Image {
	t.Helper()
	disk, err := image.Open(t.Context(), path, image.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, disk.Close()) })
	return disk
}

func readAt(t testing.TB, path string, off, n int64) []byte {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	p := make([]byte, n)
	_, err = file.ReadAt(p, off)
	must(t, err)
	must(t, file.Close())
	return p
}

func writeAt(t testing.TB, path string, off int64, p []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(p, off)
	must(t, err)
	must(t, file.Close())
}

func flip(t testing.TB, path string, off int64, bits byte) {
	t.Helper()
	writeAt(t, path, off, []byte{readAt(t, path, off, 1)[0] ^ bits})
}

// copyRange copies the data of a range of source to target at off, and skips holes.
func copyRange(t testing.TB, target string, off int64, source string, r image.Range) {
	t.Helper()
	from := open(t, source)
	for at := r.Start; ; {
		data, err := from.NextData(at)
		must(t, err)
		if at = min(data.End, r.End); data.Start >= at {
			return
		}
		writeAt(t, target, off+data.Start-r.Start, readAt(t, source, data.Start, at-data.Start))
	}
}

// paste copies all of source into target at off.
func paste(t testing.TB, target string, off int64, source string) {
	t.Helper()
	copyRange(t, target, off, source, image.Range{End: open(t, source).Size()})
}

// cut copies size bytes of source, from off, to a new file.
func cut(t testing.TB, source string, off, size int64) string {
	t.Helper()
	target := blank(t, size)
	copyRange(t, target, 0, source, image.Range{Start: off, End: off + size})
	return target
}

func clone(t testing.TB, source string) string {
	t.Helper()
	return cut(t, source, 0, open(t, source).Size())
}

// field returns the number that follows a pattern in a tool's output.
func field(t testing.TB, output, pattern string) int64 {
	t.Helper()
	match := regexp.MustCompile(pattern + `\s*(0x[0-9a-f]+|\d+)`).FindStringSubmatch(output)
	if match == nil {
		t.Fatalf("no %q in:\n%s", pattern, output)
	}
	n, err := strconv.ParseInt(match[1], 0, 64)
	must(t, err)
	return n
}

// content returns size bytes that compress well, though no two sectors are alike.
func content(random *rand.Rand, size int) []byte {
	var data []byte
	for len(data) < size {
		data = append(data, bytes.Repeat(fmt.Appendf(nil, "%016x", random.Uint64()), 32)...)
	}
	return data[:size]
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func inspect(t testing.TB, path string, opts semantic.Options) *semantic.Disk {
	t.Helper()
	disk, err := semantic.Inspect(t.Context(), open(t, path), opts)
	must(t, err)
	return disk
}

// wantFreed requires that something is dropped from v.
func wantFreed(t testing.TB, v semantic.Volume) {
	t.Helper()
	if v.Kept != "" || v.Droppable == 0 {
		t.Fatalf("nothing is dropped from %+v", v)
	}
}

// wantKept requires that nothing is dropped from v, for a reason with the given words.
func wantKept(t testing.TB, disk *semantic.Disk, v semantic.Volume, words string) {
	t.Helper()
	if !strings.Contains(v.Kept, words) || v.Droppable != 0 || ranges.Set(disk.Free).Overlaps(v.Start, v.Start+v.Size) {
		t.Fatalf("want it kept because of %q: %+v", words, v)
	}
}

// wantAllKept is wantKept for every volume of a disk.
func wantAllKept(t testing.TB, path string, opts semantic.Options, words string) {
	t.Helper()
	disk := inspect(t, path, opts)
	if len(disk.Volumes) == 0 || len(disk.Free) > 0 {
		t.Fatalf("want it all kept because of %q: %+v", words, disk.Volumes)
	}
	for _, v := range disk.Volumes {
		wantKept(t, disk, v, words)
	}
}

// destroyFree compiles a disk with no base and returns what comes out of the
// overlay. Every chunk that is free must be zeros there, and no other byte may change.
func destroyFree(t testing.TB, path string) string {
	t.Helper()
	dir := t.TempDir()
	summary, err := compile.Run(t.Context(), compile.Options{Disk: path, Output: filepath.Join(dir, "disk.ovc")})
	must(t, err)
	rebuilt := filepath.Join(dir, "rebuilt.img")
	_, err = synth.Write(t.Context(), bytes.NewReader(readFile(t, summary.Output)), rebuilt, synth.WriteOptions{})
	must(t, err)

	before, after := open(t, path), open(t, rebuilt)
	free := ranges.Set(inspect(t, path, semantic.Options{}).Free)
	data := dataOf(t, before).Union(dataOf(t, after))
	starts := append(append([]int64{0}, semantic.ChunkStarts(before)...), before.Size())
	want, got := make([]byte, 4*kib), make([]byte, 4*kib)
	for i, start := range starts[:len(starts)-1] {
		for at := start; at < starts[i+1]; at += 4 * kib {
			n := min(4*kib, starts[i+1]-at)
			if !data.Overlaps(at, at+n) {
				continue
			}
			_, err = before.ReadAt(want[:n], at)
			must(t, err)
			_, err = after.ReadAt(got[:n], at)
			must(t, err)
			if free.Covers(at, at+n) {
				clear(want)
			}
			if !bytes.Equal(want[:n], got[:n]) {
				t.Fatalf("the chunk at %d came out wrong (free: %v)", at, free.Covers(at, at+n))
			}
		}
	}
	// What compile had to keep of partly free chunks must be just as dispensable.
	for _, r := range free.Intersect(dataOf(t, after)) {
		writeAt(t, rebuilt, r.Start, make([]byte, r.Len()))
	}
	return rebuilt
}

func dataOf(t testing.TB, disk image.Image) ranges.Set {
	t.Helper()
	var set ranges.Set
	for at := int64(0); ; {
		data, err := disk.NextData(at)
		must(t, err)
		if data.Len() == 0 {
			return set
		}
		set, at = set.Append(data.Start, data.End), data.End
	}
}
