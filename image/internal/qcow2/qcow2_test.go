package qcow2

import (
	"bytes"
	"strings"
	"testing"

	"ovc.example/ovc/image/internal/layer/layertest"
)

// made returns an image of 8 MiB after qemu-io has run a command on it.
func made(t testing.TB, options string, commands ...string) *layertest.Memory {
	t.Helper()
	return &layertest.Memory{Content: layertest.Made(t, "qcow2", options, commands...)}
}

func TestFileReadsAreFew(t *testing.T) {
	for name, c := range map[string]struct {
		write      string
		step, size int
	}{
		"contiguous clusters are read at once": {"write -P 9 0 4M", 4 << 20, 4 << 20},
		"a compressed cluster is decoded once": {"write -c -P 9 0 64k", 4 << 10, 64 << 10},
	} {
		file := made(t, "cluster_size=64k", c.write)
		img, err := new(Chain).Open(file.File())
		if err != nil {
			t.Fatal(err)
		}
		file.Reads = 0
		got := make([]byte, c.size)
		for off := 0; off < c.size; off += c.step {
			if _, err := img.ReadAt(got[off:][:c.step], int64(off)); err != nil {
				t.Fatal(err)
			}
		}
		if file.Reads != 2 || bytes.Count(got, []byte{9}) != c.size {
			t.Errorf("%s: %d reads, want one of the table and one of the right data", name, file.Reads)
		}
	}
}

func TestDamagedTables(t *testing.T) {
	sound := made(t, "cluster_size=16k,extended_l2=on", "write 0 16k").Content
	l1 := be.Uint64(sound[40:])
	l2 := be.Uint64(sound[l1:]) & offsetMask
	for name, c := range map[string]struct{ at, value uint64 }{
		"size beyond the L1 table":       {24, 1 << 50},
		"L1 table past the end":          {40, 1 << 40},
		"L1 table at a negative offset":  {40, 1 << 63},
		"L2 table past the end":          {l1, 1 << 40},
		"L2 table unaligned":             {l1, l2 + 512},
		"cluster past the end":           {l2, 1 << 40},
		"cluster unaligned":              {l2, l2 + 512},
		"reserved bit":                   {l2, l2 | 2},
		"subclusters without a cluster":  {l2, 0},
		"subcluster both zero and data":  {l2 + 8, 1<<32 | 1},
		"compressed cluster is nonsense": {l2, flagCompressed | l1},
	} {
		content := bytes.Clone(sound)
		be.PutUint64(content[c.at:], c.value)
		img, err := new(Chain).Open(layertest.File(content))
		if err == nil {
			_, err = img.ReadAt(make([]byte, 512), 0)
		}
		if err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzImage(f *testing.F) {
	for _, options := range []string{"cluster_size=512,compat=0.10", "cluster_size=512,compression_type=zstd"} {
		f.Add(made(f, options, "write -c 0 512", "write 1k 1k", "write -z 2k 1k").Content)
	}
	f.Add(made(f, "cluster_size=16k,extended_l2=on", "write 1k 1k", "write -z 4k 1k").Content)
	f.Fuzz(func(t *testing.T, content []byte) {
		img, err := new(Chain).Open(layertest.File(content))
		if err != nil {
			return
		}
		img.SetBacking(&layertest.Memory{Content: bytes.Repeat([]byte{1}, 5000)})
		layertest.Walk(t, img)
	})
}
