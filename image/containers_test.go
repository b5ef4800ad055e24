package image_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
)

// container is a way for qemu-img to write a disk.
type container struct{ driver, options string }

var containers = []container{
	{"vmdk", "subformat=monolithicSparse"},
	{"vmdk", "subformat=monolithicSparse,zeroed_grain=on"},
	{"vmdk", "subformat=streamOptimized"},
	{"vmdk", "subformat=monolithicFlat"},
	{"vmdk", "subformat=twoGbMaxExtentSparse,zeroed_grain=on"},
	{"vmdk", "subformat=twoGbMaxExtentFlat"},
	{"vpc", "subformat=dynamic"},
	{"vpc", "subformat=dynamic,force_size=on"},
	{"vpc", "subformat=fixed"},
	{"vpc", "subformat=fixed,force_size=on"},
	{"vhdx", "subformat=dynamic,block_size=1M"},
	{"vhdx", "subformat=dynamic,block_size=2M,block_state_zero=off"},
	{"vhdx", "subformat=fixed"},
	{"vdi", "static=off"},
	{"vdi", "static=on"},
}

func (c container) convert(t *testing.T, raw, path string) {
	t.Helper()
	qemuImg(t, "convert", "-f", "raw", "-O", c.driver, "-o", c.options, raw, path)
}

func (c container) has(option string) bool { return strings.Contains(c.options, option) }

// eachContainer runs test in a new folder for each container.
func eachContainer(t *testing.T, test func(*testing.T, container, *rand.Rand)) {
	for seed, c := range containers {
		t.Run(c.driver+","+c.options, func(t *testing.T) {
			t.Chdir(t.TempDir())
			test(t, c, rand.New(rand.NewPCG(uint64(seed), 5)))
		})
	}
}

func TestContainersAgreeWithQemu(t *testing.T) {
	eachContainer(t, func(t *testing.T, c container, random *rand.Rand) {
		want := append(patchy(random, 4*mib+512*random.IntN(2048)), testimage.Noise(1, 512)...)
		clear(want[mib : 2*mib])
		c.convert(t, writeFile(t, ".", "raw", want), "disk")
		wantAsQemu(t, "disk", c.driver)
		f := open(t, "disk", image.Options{Format: c.driver})
		if c.driver != "vpc" || c.has("force_size") { // Otherwise qemu-img adds to the size.
			wantContent(t, f, want)
		}
		if f.Format() != strings.Replace(c.driver, "vpc", "vhd", 1) || f.Backing() != "" {
			t.Errorf("format %q, backing %q", f.Format(), f.Backing())
		}
		if !c.has("streamOptimized") { // which is written only once
			scribble(t, random, "disk", c.driver, len(want))
			wantAsQemu(t, "disk", c.driver)
		}

		qemuImg(t, "create", "-f", "qcow2", "-b", "disk", "-F", c.driver, "top", "6M")
		scribble(t, random, "top", "qcow2", 6*mib)
		wantAsQemu(t, "top", "qcow2")
		if top := open(t, "top", image.Options{}); top.BackingFormat() != f.Format() || len(top.Paths()) != 1+len(f.Paths()) {
			t.Errorf("backing format %q, paths %q", top.BackingFormat(), top.Paths())
		}
	})
}

// TestLargeContainersAreSparse crosses VMDK's 2 GB extents and VHDX's 4 GiB chunks.
func TestLargeContainersAreSparse(t *testing.T) {
	eachContainer(t, func(t *testing.T, c container, _ *rand.Rand) {
		if c.driver == "vhdx" && c.has("fixed") {
			return // qemu-img may write all of it.
		}
		const gib = 1 << 30
		qemuImg(t, "create", "-f", c.driver, "-o", c.options, "disk", "9G")
		places := []int64{2*gib - 64*kib, 4*gib - 64*kib, 8*gib + 5*mib}
		var commands []string
		for i, at := range places {
			commands = append(commands, fmt.Sprintf("write -P %d %d 128k", i+1, at))
		}
		qemuIOAs(t, "disk", c.driver, commands...)
		f := open(t, "disk", image.Options{})
		data := dataOf(t, f)
		for i, at := range places {
			got, want := make([]byte, 128*kib+2), slices.Concat([]byte{0}, bytes.Repeat([]byte{byte(i + 1)}, 128*kib), []byte{0})
			if _, err := f.ReadAt(got, at-1); err != nil || !bytes.Equal(got, want) || !data.Covers(at, at+128*kib) {
				t.Errorf("the data at %d is wrong or not among %v (%v)", at, data, err)
			}
		}
		if data.Bytes() > 32*mib {
			t.Errorf("data is %v", data)
		}
	})
}

func TestTruncatedContainersAreErrors(t *testing.T) {
	eachContainer(t, func(t *testing.T, c container, random *rand.Rand) {
		c.convert(t, writeFile(t, ".", "raw", testimage.Noise(2, 2*mib)), "disk")
		whole := open(t, "disk", image.Options{})
		want := make([]byte, whole.Size())
		_, err := whole.ReadAt(want, 0)
		must(t, err)
		last := whole.Paths()[len(whole.Paths())-1]
		info, err := os.Stat(last)
		must(t, err)
		for size := info.Size() - 1; size > 0; size -= 1 + random.Int64N(size/3+1) {
			must(t, os.Truncate(last, size))
			// Without its footer, a fixed VHD cannot be told from a raw disk.
			f, err := image.Open(t.Context(), "disk", image.Options{Format: c.driver})
			if err != nil {
				continue
			}
			got := make([]byte, f.Size())
			if _, err := f.ReadAt(got, 0); err == nil && !bytes.Equal(got, want) {
				t.Errorf("cut to %d bytes, it reads as other content", size)
			}
			if data, err := tryData(f); err == nil && !data.Covers(0, 2*mib) {
				t.Errorf("cut to %d bytes, its data is %v", size, data)
			}
			must(t, f.Close())
		}
	})
}

func tryData(img image.Image) (set ranges.Set, err error) {
	for r := (image.Range{}); ; set = set.Append(r.Start, r.End) {
		if r, err = img.NextData(r.End); err != nil || r.Len() == 0 {
			return set, err
		}
	}
}
