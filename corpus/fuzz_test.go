package corpus

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovc.example/ovc/internal/testimage"
)

// FuzzFiles edits the catalog and the hash files of a library. Each four bytes choose a
// file, a place near its bytes that are not zero, and a value. A check must then fail, or list
// the images as they are.
func FuzzFiles(f *testing.F) {
	images, content := f.TempDir(), testimage.Noise(1, 5*4096)
	sound := &Library{Dir: f.TempDir(), Threads: 1}
	want, err := sound.Add(f.Context(),
		Source{Path: testimage.WriteBytes(f, filepath.Join(images, "a"), content[:3*4096])},
		Source{Path: testimage.WriteBytes(f, filepath.Join(images, "b"), content[4096:])})
	if err != nil {
		f.Fatal(err)
	}
	names := []string{"library.db", "library.hashes/1", "library.hashes/2"}
	files, places := make([][]byte, len(names)), make([][]int, len(names))
	for i, name := range names {
		if files[i], err = os.ReadFile(filepath.Join(sound.Dir, name)); err != nil {
			f.Fatal(err)
		}
		for at := range files[i] {
			if slices.Max(files[i][max(0, at-7):at+1]) > 0 {
				places[i] = append(places[i], at)
			}
		}
	}
	for seed := range uint64(60) {
		f.Add(testimage.Noise(seed, 4*int(1+seed%2)))
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		for i, name := range names {
			file := slices.Clone(files[i])
			for edit := range slices.Chunk(edits[:len(edits)/4*4], 4) {
				if max(0, int(edit[0]%8)-5) == i { // Most go to the catalog.
					file[places[i][int(binary.LittleEndian.Uint16(edit[1:]))%len(places[i])]] = edit[3]
				}
			}
			testimage.WriteBytes(t, filepath.Join(sound.Dir, name), file)
		}
		// With its newer root spoiled, the catalog is as before the images were added.
		if got, err := sound.Check(t.Context()); err == nil && len(got) > 0 && !slices.Equal(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
