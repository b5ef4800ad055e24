package image_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
)

var layouts = []string{
	"compat=0.10",
	"compat=0.10,cluster_size=512",
	"cluster_size=512",
	"cluster_size=4k,compression_type=zstd",
	"cluster_size=64k,lazy_refcounts=on",
	"cluster_size=2M",
	"cluster_size=2M,compression_type=zstd",
	"cluster_size=16k,extended_l2=on",
	"cluster_size=128k,extended_l2=on,compression_type=zstd",
}

// patchy returns compressible content with runs of zeros in it.
func patchy(random *rand.Rand, size int) []byte {
	content := testimage.Noise(random.Uint64(), size)
	for i := range content {
		content[i] &= 0x0f
	}
	for range 6 {
		start := random.IntN(size)
		clear(content[start:min(size, start+random.IntN(size/3))])
	}
	return content
}

// scribble writes, zeroes and discards at random in an image.
func scribble(t *testing.T, random *rand.Rand, path, format string, size int) {
	t.Helper()
	writeFile(t, ".", "noise", testimage.Noise(random.Uint64(), 4099))
	var commands []string
	for range 25 {
		verb := []string{"write -s noise", "write -s noise", "write -z", "write -z -u", "discard"}[random.IntN(5)]
		unit := []int{1, 512, 4 * kib, 64 * kib}[random.IntN(4)]
		off := random.IntN(size) / unit * unit
		commands = append(commands, fmt.Sprintf("%s %d %d", verb, off, min(size-off, unit*(1+random.IntN(8)))))
	}
	qemuIOAs(t, path, format, commands...)
}

// wantAsQemu compares the content and the map of an image with qemu-img's.
func wantAsQemu(t *testing.T, path, format string) {
	t.Helper()
	qemuImg(t, "convert", "-f", format, "-O", "raw", path, "reference")
	want, err := os.ReadFile("reference")
	must(t, err)
	f := open(t, path, image.Options{})
	wantContent(t, f, want)
	if extra := dataOf(t, f).Subtract(qemuData(t, path, format)); len(extra) > 0 {
		t.Errorf("%s: NextData reports %v, where qemu-img has no data", path, extra)
	}
	var group sync.WaitGroup
	for seed := range uint64(3) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 50 {
				off := random.IntN(len(want))
				got := bytes.Repeat([]byte{0xff}, min(len(want)-off, 1+random.IntN(1<<random.IntN(18))))
				if _, err := f.ReadAt(got, int64(off)); err != nil || !bytes.Equal(got, want[off:][:len(got)]) {
					t.Errorf("%s: %d bytes at %d are wrong (%v)", path, len(got), off, err)
				}
			}
		})
	}
	group.Wait()
}

// qemuData is what qemu-img maps as data.
func qemuData(t *testing.T, path, format string) ranges.Set {
	t.Helper()
	var extents []struct {
		Start, Length int64
		Data          bool
	}
	must(t, json.Unmarshal([]byte(qemuImg(t, "map", "-f", format, "--output=json", path)), &extents))
	var set ranges.Set
	for _, e := range extents {
		if e.Data {
			set = set.Append(e.Start, e.Start+e.Length)
		}
	}
	return set
}

func TestQcow2AgreesWithQemu(t *testing.T) {
	for seed, layout := range layouts {
		t.Run(layout, func(t *testing.T) {
			t.Chdir(t.TempDir())
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			const size = 5*mib + 512
			writeFile(t, ".", "raw", patchy(random, size))
			qemuImg(t, "convert", "-c", "-O", "qcow2", "-o", layout, "raw", "disk")
			wantAsQemu(t, "disk", "qcow2")
			qemuImg(t, "snapshot", "-c", "earlier", "disk")
			scribble(t, random, "disk", "qcow2", size)
			wantAsQemu(t, "disk", "qcow2")
		})
	}
}

// TestChainsAgreeWithQemu stacks images of different layouts and lengths.
func TestChainsAgreeWithQemu(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Chdir(t.TempDir())
			random := rand.New(rand.NewPCG(seed, 2))
			below, format := writeFile(t, ".", "raw", patchy(random, 3*mib)), "raw"
			if seed%2 == 0 {
				qemuImg(t, "convert", "-c", "-O", "qcow2", "-o", layouts[random.IntN(len(layouts))], below, "packed")
				below, format = "packed", "qcow2"
			}
			for depth := range 3 {
				name, size := fmt.Sprint("layer", depth), mib+512*random.IntN(8192)
				qemuImg(t, "create", "-f", "qcow2", "-o", layouts[random.IntN(len(layouts))],
					"-b", below, "-F", format, name, fmt.Sprint(size))
				scribble(t, random, name, "qcow2", size)
				below, format = name, "qcow2"
			}
			wantAsQemu(t, below, "qcow2")
		})
	}
}

func TestHugeSparseQcow2(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "qcow2", "base", "512T")
	if data := dataOf(t, open(t, "base", image.Options{})); len(data) != 0 {
		t.Fatalf("an empty image has the data %v", data)
	}
	qemuImg(t, "create", "-f", "qcow2", "-b", "base", "-F", "qcow2", "top")
	qemuIO(t, "base", "write -P 1 4095M 2M", "write -P 2 300T 1M")
	qemuIO(t, "top", "write -z 4G 1M", "write -P 3 500T 1M")
	f := open(t, "top", image.Options{})
	want := ranges.Set{
		{Start: 4095 * mib, End: 4096 * mib},
		{Start: 300 * tib, End: 300*tib + mib},
		{Start: 500 * tib, End: 500*tib + mib},
	}
	if got := dataOf(t, f); !slices.Equal(got, want) {
		t.Fatalf("data is %v, want %v", got, want)
	}
	for i, r := range want {
		got := make([]byte, 2)
		if _, err := f.ReadAt(got, r.End-1); err != nil || !bytes.Equal(got, []byte{byte(i + 1), 0}) {
			t.Errorf("the end of %v reads %v, %v", r, got, err)
		}
	}
}

func TestPreallocatedQcow2IsSparse(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "qcow2", "-o", "preallocation=metadata", "disk", "2G")
	qemuIO(t, "disk", "write -P 7 1G 64k")
	data := dataOf(t, open(t, "disk", image.Options{}))
	if !data.Covers(1<<30, 1<<30+64*kib) || data.Bytes() > 8*mib {
		t.Errorf("data is %v", data)
	}
}

func TestTruncatedQcow2IsAnError(t *testing.T) {
	for _, flags := range []string{"-q", "-c"} {
		t.Chdir(t.TempDir())
		writeFile(t, ".", "raw", patchy(rand.New(rand.NewPCG(1, 3)), mib))
		qemuImg(t, append(strings.Fields("convert -O qcow2 raw disk"), flags)...)
		info, err := os.Stat("disk")
		must(t, err)
		must(t, os.Truncate("disk", info.Size()-1024))
		_, err = open(t, "disk", image.Options{}).ReadAt(make([]byte, mib), 0)
		wantError(t, err, "disk is a damaged qcow2 image")
	}
}

func TestQcow2WithADataFile(t *testing.T) {
	for seed, options := range []string{"data_file_raw=on", "cluster_size=4k", "extended_l2=on"} {
		enterFolder(t)
		random := rand.New(rand.NewPCG(uint64(seed), 4))
		writeFile(t, ".", "raw", append([]byte("first"), patchy(random, 2*mib+507)...))
		qemuImg(t, "convert", "-O", "qcow2", "-o", "data_file=data,"+options, "raw", "disk")
		wantAsQemu(t, "disk", "qcow2")
		scribble(t, random, "disk", "qcow2", 2*mib)
		wantAsQemu(t, "disk", "qcow2")
		if f := open(t, "disk", image.Options{}); len(f.Paths()) != 2 || f.Backing() != "" {
			t.Errorf("paths %q, backing %q", f.Paths(), f.Backing())
		}
		must(t, os.Rename("disk", "vm/disk"))
		must(t, os.Symlink("../data", "vm/data"))
		wantRefusal(t, "vm/disk", image.Options{}, "data file", "--allow-outside-backing")
	}
}
