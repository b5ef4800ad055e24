package hashtree

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testimage"
)

// byTheBook follows docs/format.md step by step, with no regard for speed.
func byTheBook(content []byte) Hash {
	hashLevel := func(level []byte) (hashes []byte) {
		for block := range slices.Chunk(level, 4096) {
			var padded [4096]byte
			var hash Hash
			if copy(padded[:], block); padded != [4096]byte{} {
				hash = sha256.Sum256(padded[:])
			}
			hashes = append(hashes, hash[:]...)
		}
		return hashes
	}
	level := hashLevel(hashLevel(content))
	for len(level) > 32 {
		level = hashLevel(level)
	}
	var root Hash
	copy(root[:], level)
	return sha256.Sum256(slices.Concat(binary.LittleEndian.AppendUint64([]byte("ovcimage"), uint64(len(content))), root[:]))
}

func TestDigestIsAsDocumentedWithAndWithoutHoles(t *testing.T) {
	for _, size := range []int64{0, 1, 4096, 4097, UnitSize, UnitSize + 1, Fanout * UnitSize, Fanout*UnitSize + 512} {
		content, data := make([]byte, size), map[int64][]byte{}
		for _, off := range []int64{0, size / 3, size - 1} {
			if size > 0 {
				content[off], data[off] = 7, []byte{7}
			}
		}
		sparse, err := image.Open(t.Context(), testimage.Write(t, t.TempDir()+"/sparse", size, data), image.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer sparse.Close()
		for _, img := range []image.Image{sparse, testimage.Bytes(content)} {
			if got, err := Of(t.Context(), img, 3, nil); err != nil || got != byTheBook(content) {
				t.Errorf("%d bytes as %T: %x, %v; want %x", size, img, got, err, byTheBook(content))
			}
		}
	}
}

func TestDigestOfTheDocumentedExample(t *testing.T) {
	got, err := Of(t.Context(), testimage.Bytes("ovc"), 1, nil)
	if want := "cb2ef9019c45fa002867092317de0b82c181ef903d33372f95f23bde25022fbe"; err != nil || hex.EncodeToString(got[:]) != want {
		t.Errorf("got %x, %v; want %s", got, err, want)
	}
}

func TestLeavesAreSHA256(t *testing.T) {
	// Every count of changed chunks gives the last batch another size.
	for unchanged := range Fanout - 3 {
		old, unit := testimage.Noise(1, UnitSize), testimage.Noise(uint64(2+unchanged), UnitSize)
		clear(unit[4096 : 3*4096])
		copy(unit[3*4096:], old[3*4096:][:unchanged*4096])
		var fresh, updated Node
		fresh.SetLeaves(unit)
		updated.SetLeaves(old)
		updated.UpdateLeaves(unit, old)
		for i := range Fanout {
			if want := Sum(unit[i*4096:][:4096]); fresh.Child(i) != want || updated.Child(i) != want {
				t.Fatalf("leaf %d is %x, or %x after an update; want %x", i, fresh.Child(i), updated.Child(i), want)
			}
		}
	}
}

func BenchmarkLeaves(b *testing.B) {
	unit := testimage.Noise(1, UnitSize)
	var node Node
	for name, hash := range map[string]func(){
		"SetLeaves": func() { node.SetLeaves(unit) },
		"sha256":    func() { sha256.Sum256(unit) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(UnitSize)
			for b.Loop() {
				hash()
			}
		})
	}
}
