package qcow2enc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// create calls fill with the writer of a new file, and gives that the length that fill returns.
func create(t *testing.T, path string, fill func(write func([]byte, int64) error) (int64, error)) {
	t.Helper()
	file, err := os.Create(path)
	must(t, err)
	size, err := fill(func(data []byte, off int64) error { return chunk.WriteSparse(file, data, off) })
	must(t, err)
	must(t, file.Truncate(size))
	must(t, file.Close())
}

func encode(t *testing.T, path string, content image.Image, backing *Backing) {
	t.Helper()
	create(t, path, func(write func([]byte, int64) error) (int64, error) {
		return Write(t.Context(), write, content, Options{Backing: backing, Threads: 3, Advance: func(int64) {}})
	})
}

// checkedClusters returns the number of data clusters in a file with no fault and no leak.
func checkedClusters(t *testing.T, path string) int {
	t.Helper()
	var report struct {
		Allocated int `json:"allocated-clusters"`
	}
	must(t, json.Unmarshal([]byte(testenv.Run(t, "qemu-img", "check", "--output=json", path)), &report))
	return report.Allocated
}

func TestStoresJustWhatDiffersFromTheBackingFile(t *testing.T) {
	for seed := range uint64(24) {
		random, dir := rand.New(rand.NewPCG(seed, 1)), t.TempDir()
		sizes := []int{0, 1, 511, 512, clusterSize, clusterSize + 1, 9*clusterSize - 700, 20 * clusterSize}
		size, baseSize := sizes[seed%8], sizes[random.IntN(8)]
		base := testimage.Noise(seed, baseSize)
		clear(base[baseSize/4 : baseSize/2])
		padded := append(bytes.Clone(base), make([]byte, 21*clusterSize)...)
		content := bytes.Clone(padded[:size])
		for range min(size, 4) {
			part := content[random.IntN(size):]
			part = part[:min(len(part), 1<<random.IntN(19))]
			chunk.Fill(part, byte(random.IntN(2)))
		}
		backing := &Backing{Content: testimage.Bytes(base), Name: "base", Format: "raw"}
		testimage.WriteBytes(t, filepath.Join(dir, "base"), base)
		if seed >= 16 {
			backing = nil
			clear(padded)
		}
		path := filepath.Join(dir, "out")
		encode(t, path, testimage.Bytes(content), backing)

		want := append(content, make([]byte, Padding(int64(size)))...)
		wantClusters := 0
		for at := 0; at < len(want); at += clusterSize {
			if end := min(at+clusterSize, len(want)); !chunk.Zero(want[at:end]) && !bytes.Equal(want[at:end], padded[at:end]) {
				wantClusters++
			}
		}
		if got := checkedClusters(t, path); got != wantClusters {
			t.Errorf("seed %d: %d clusters are stored, want %d", seed, got, wantClusters)
		}
		testenv.Run(t, "qemu-img", "convert", "-f", "qcow2", "-O", "raw", path, path+".raw")
		got, err := os.ReadFile(path + ".raw")
		must(t, err)
		if !bytes.Equal(got, want) {
			t.Errorf("seed %d: qemu-img reads other bytes (%d, want %d)", seed, len(got), len(want))
		}
	}
}

func TestRefcountsCoverThemselves(t *testing.T) {
	for _, edge := range []int64{countsPerBlock, 2 * countsPerBlock, entriesPerTable * countsPerBlock} {
		for used := max(1, edge-9000); used < edge+10; used++ {
			blocks, total := refcountBlocks(used)
			if total != used+blocks+divideUp(blocks, entriesPerTable) || blocks != divideUp(total, countsPerBlock) {
				t.Fatalf("%d clusters get %d blocks and make %d", used, blocks, total)
			}
		}
	}
}

// The files pass 2 GiB, where the first block of reference counts ends. Their data is left out as holes.
func TestQEMUAcceptsASecondRefcountBlock(t *testing.T) {
	data := bytes.Repeat([]byte{1}, clusterSize)
	for clusters := countsPerBlock - 9; clusters < countsPerBlock-5; clusters++ {
		path := filepath.Join(t.TempDir(), "out")
		create(t, path, func(write func([]byte, int64) error) (int64, error) {
			file := newLayout(func(p []byte, off int64) error {
				if len(p) > 0 && &p[0] == &data[0] {
					return nil
				}
				return write(p, off)
			}, 4<<30)
			for number := range int64(clusters) {
				must(t, file.add(number, data))
			}
			return file.finish(nil)
		})
		testenv.Run(t, "qemu-io", "-f", "qcow2", "-t", "unsafe", "-c", fmt.Sprintf("write -P 7 3G %d", 4*clusterSize), path)
		if got := checkedClusters(t, path); got != clusters+4 {
			t.Errorf("%d clusters are stored, want %d", got, clusters+4)
		}
	}
}
