package testimage

import (
	"bytes"
	"context"
	"math/rand/v2"
	"os"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
)

// TB is the part of testing.TB that property tests have too.
type TB interface {
	Helper()
	Fatalf(format string, args ...any)
}

var _ TB = testing.TB(nil)

// Text returns n bytes that compress about as well as prose, the same for the same seed.
func Text(seed uint64, n int) []byte {
	random := rand.New(rand.NewPCG(seed, 1))
	words := make([][]byte, 512)
	for i := range words {
		for range 2 + random.IntN(8) {
			words[i] = append(words[i], byte('a'+random.IntN(26)))
		}
	}
	text := make([]byte, 0, n+16)
	for len(text) < n {
		text = append(append(text, words[random.IntN(1+random.IntN(len(words)))]...), ' ')
	}
	return text[:n]
}

// Write makes a sparse file of the given size with data at some offsets, which
// must not overlap. It returns path.
func Write(t TB, path string, size int64, data map[int64][]byte) string {
	t.Helper()
	file, err := os.Create(path)
	if err != nil {
		t.Fatalf("%v", err)
	}
	defer file.Close()
	for off, content := range data {
		if _, err := file.WriteAt(content, off); err != nil {
			t.Fatalf("%v", err)
		}
	}
	if err := file.Truncate(size); err != nil {
		t.Fatalf("%v", err)
	}
	return path
}

// WriteBytes makes a file of data and returns path.
func WriteBytes(t TB, path string, data []byte) string {
	t.Helper()
	return Write(t, path, int64(len(data)), map[int64][]byte{0: data})
}

// AssertEqual fails unless two raw files have the same content. It skips their holes.
func AssertEqual(t TB, wantPath, gotPath string) {
	t.Helper()
	var files [2]*image.File
	for i, path := range []string{wantPath, gotPath} {
		file, err := image.Open(context.Background(), path, image.Options{Format: "raw"})
		if err != nil {
			t.Fatalf("%v", err)
		}
		defer file.Close()
		files[i] = file
	}
	if files[0].Size() != files[1].Size() {
		t.Fatalf("%s has %d bytes, want %d", gotPath, files[1].Size(), files[0].Size())
	}
	const step = 1 << 20
	want, got := make([]byte, step), make([]byte, step)
	for _, file := range files {
		cursor := chunk.NewCursor(file)
		for off := int64(0); ; off += step {
			data, more, err := cursor.Next(off)
			if err != nil {
				t.Fatalf("%v", err)
			}
			if !more {
				break
			}
			off = data.Start
			if chunk.ReadPadded(files[0], want, off) != nil || chunk.ReadPadded(files[1], got, off) != nil || !bytes.Equal(want, got) {
				t.Fatalf("%s differs from %s in the MiB from %d", gotPath, wantPath, off)
			}
		}
	}
}
