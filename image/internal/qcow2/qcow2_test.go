package qcow2

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
)

// memory is a Layer that counts its reads, and panics outside its bounds.
type memory struct {
	content []byte
	reads   int
}

func (m *memory) Size() int64 { return int64(len(m.content)) }

func (m *memory) ReadAt(p []byte, off int64) (int, error) {
	m.reads++
	return copy(p, m.content[off:off+int64(len(p)):len(m.content)]), nil
}

func (m *memory) Probe(_, length int64) (bool, int64, error) { return true, length, nil }

// made returns an image of 8 MiB after qemu-io has run a command on it.
func made(t testing.TB, options string, commands ...string) *memory {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-o", options, path, "8M")
	for _, command := range commands {
		testenv.Run(t, "qemu-io", "-t", "unsafe", "-c", command, path)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return &memory{content: content}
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
		img, err := NewChain().Open(name, file)
		if err != nil {
			t.Fatal(err)
		}
		file.reads = 0
		got := make([]byte, c.size)
		for off := 0; off < c.size; off += c.step {
			if _, err := img.ReadAt(got[off:][:c.step], int64(off)); err != nil {
				t.Fatal(err)
			}
		}
		if file.reads != 2 || bytes.Count(got, []byte{9}) != c.size {
			t.Errorf("%s: %d reads, want one of the table and one of the right data", name, file.reads)
		}
	}
}

func TestDamagedTables(t *testing.T) {
	sound := made(t, "cluster_size=16k,extended_l2=on", "write 0 16k").content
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
		img, err := NewChain().Open("disk", &memory{content: content})
		if err == nil {
			_, err = img.ReadAt(make([]byte, 512), 0)
		}
		if err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCacheStaysWithinBudget(t *testing.T) {
	c, fills := newCache(1000), 0
	for place := range uint64(100) {
		for _, key := range []cacheKey{{place: 0}, {place: place}} {
			if _, err := c.get(key, 100, func([]byte) error { fills++; return nil }); err != nil {
				t.Fatal(err)
			}
		}
	}
	if held := len(c.young) + len(c.old); held > 10 || fills != 100 {
		t.Errorf("%d blocks held after %d fills, want at most 10 after 100", held, fills)
	}
}

// FuzzImage checks that whatever Probe calls zeros reads as zeros.
func FuzzImage(f *testing.F) {
	for _, options := range []string{"cluster_size=512,compat=0.10", "cluster_size=512,compression_type=zstd"} {
		f.Add(made(f, options, "write -c 0 512", "write 1k 1k", "write -z 2k 1k").content)
	}
	f.Add(made(f, "cluster_size=16k,extended_l2=on", "write 1k 1k", "write -z 4k 1k").content)
	f.Fuzz(func(t *testing.T, content []byte) {
		img, err := NewChain().Open("fuzz", &memory{content: content})
		if err != nil {
			return
		}
		img.SetBacking(&memory{content: bytes.Repeat([]byte{1}, 5000)})
		for off, steps := int64(0), 0; off < img.Size() && steps < 64; steps++ {
			data, n, err := img.Probe(off, img.Size()-off)
			if err != nil {
				return
			}
			if n <= 0 || n > img.Size()-off {
				t.Fatalf("Probe(%d) covers %d bytes", off, n)
			}
			got := make([]byte, min(n, 8<<10))
			if _, err := img.ReadAt(got, off); !data && (err != nil || bytes.Count(got, []byte{0}) != len(got)) {
				t.Fatalf("the zeros at %d are not zeros (%v)", off, err)
			}
			off += n
		}
	})
}
