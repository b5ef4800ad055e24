package bases

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/testimage"
)

const size = 6<<20 + 77

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openSet opens a sparse base, of which only two units have their sums in memory.
func openSet(t *testing.T) (set *Set, path string, content []byte) {
	t.Helper()
	path = testimage.Write(t, filepath.Join(t.TempDir(), "base"), size, map[int64][]byte{
		100: testimage.Noise(1, 1500_000), size - 600_000: testimage.Noise(2, 600_000),
	})
	content, err := os.ReadFile(path)
	must(t, err)
	digest, err := hashtree.Of(t.Context(), testimage.Bytes(content), 1, nil)
	must(t, err)
	set, err = Open(t.Context(), []format.Identity{{Name: "base", Size: size, Digest: digest}}, Paths{Disk: path})
	must(t, err)
	t.Cleanup(set.Close)
	set.sums = &sumTable{room: 2, dir: t.TempDir()}
	return set, path, content
}

func guard(t *testing.T, set *Set) image.Image {
	t.Helper()
	images, err := set.Guard(t.Context(), 2, "")
	must(t, err)
	return images[0]
}

func overwrite(t *testing.T, path string, off int64, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(data, off)
	must(t, errors.Join(err, file.Close()))
}

func TestGuardedReadsAgreeWithTheFile(t *testing.T) {
	set, _, content := openSet(t)
	base, random := guard(t, set), rand.New(rand.NewPCG(1, 1))
	for range 500 {
		off, p := random.IntN(size+10), bytes.Repeat([]byte{1}, 1+random.IntN(1<<random.IntN(22)))
		want := content[min(off, size):min(off+len(p), size)]
		n, err := base.ReadAt(p, int64(off))
		if !bytes.Equal(p[:n], want) || (err == io.EOF) != (n < len(p)) { // ReadAt returns it bare.
			t.Fatalf("%d bytes at %d: got %d, %v", len(p), off, n, err)
		}
	}
}

func TestChangedBaseGivesNoWrongByte(t *testing.T) {
	set, path, content := openSet(t)
	base := guard(t, set)
	for off, inHole := range map[int64]bool{0: false, 1400_000: false, 3 << 20: true, size - 1: false} {
		overwrite(t, path, off, []byte{^content[off]})
		got := make([]byte, 1)
		if _, err := base.ReadAt(got, off); inHole && (err != nil || got[0] != 0) || !inHole && !errors.Is(err, ErrWrong) {
			t.Errorf("a change at %d reads as %v, %v", off, got, err)
		}
		overwrite(t, path, off, content[off:][:1])
		if _, err := base.ReadAt(got, off); err != nil || got[0] != content[off] {
			t.Errorf("once restored, %d reads as %v, %v", off, got, err)
		}
	}

	must(t, errors.Join(os.Truncate(path, 0), os.Truncate(path, size)))
	if data, err := base.NextData(0); err != nil || data.Start != 0 || data.End < 1500_000 {
		t.Errorf("a hole punched later shows: %v, %v", data, err)
	}
	if _, err := base.ReadAt(make([]byte, 8192), 4096); !errors.Is(err, ErrWrong) {
		t.Errorf("a hole punched later reads with %v", err)
	}
}

func TestGuardRefusesAnotherBase(t *testing.T) {
	set, path, _ := openSet(t)
	overwrite(t, path, 3<<20, []byte{1})
	if _, err := set.Guard(t.Context(), 1, ""); !errors.Is(err, ErrWrong) {
		t.Errorf("got %v", err)
	}
}
