package corpus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testimage"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// blocks returns a block for each id. The id 0 is zeros.
func blocks(ids ...int) []byte {
	data := make([]byte, len(ids)*blockSize)
	for i, id := range ids {
		binary.LittleEndian.PutUint64(data[i*blockSize:], uint64(id))
		binary.BigEndian.PutUint64(data[i*blockSize+100:], uint64(id))
	}
	return data
}

func series(first, count int) (ids []int) {
	for i := range count {
		ids = append(ids, first+i)
	}
	return ids
}

// shelf is a library with a folder for its images.
type shelf struct {
	*Library
	t      *testing.T
	images string

	mutex    sync.Mutex
	warnings []string
}

func newShelf(t *testing.T) *shelf {
	s := &shelf{t: t, images: t.TempDir()}
	s.Library = &Library{Dir: filepath.Join(t.TempDir(), "library"), Threads: 2, Warn: func(message string) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.warnings = append(s.warnings, message)
	}}
	return s
}

func (s *shelf) path(name string) string { return filepath.Join(s.images, name) }

func (s *shelf) write(name string, data []byte) string {
	check(os.MkdirAll(filepath.Dir(s.path(name)), 0o777))
	return testimage.WriteBytes(s.t, s.path(name), data)
}

func (s *shelf) add(name string, data []byte) {
	must(s.Add(s.t.Context(), Source{Path: s.write(name, data)}))
}

// patch writes into an image and puts its modification time back.
func (s *shelf) patch(name string, off int64, data []byte) {
	info, file := must(os.Stat(s.path(name))), must(os.OpenFile(s.path(name), os.O_WRONLY, 0))
	must(file.WriteAt(data, off))
	check(errors.Join(file.Close(), os.Chtimes(s.path(name), info.ModTime(), info.ModTime())))
}

func (s *shelf) view() map[string]image.Image {
	v := must(s.View(s.t.Context()))
	s.t.Cleanup(v.Close)
	images := map[string]image.Image{}
	for _, img := range v.Images {
		images[img.Name] = img.Content
	}
	return images
}

// warned reports whether some warning had the words.
func (s *shelf) warned(words string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return strings.Contains(strings.Join(s.warnings, "\n"), words)
}

// states is each image's name and state.
func states(images []Image) string {
	var parts []string
	for _, img := range images {
		parts = append(parts, img.Name+"="+string(img.State))
	}
	return strings.Join(parts, " ")
}

func (s *shelf) wantListed(want string) {
	s.t.Helper()
	if got := states(must(s.List(s.t.Context()))); got != want {
		s.t.Fatalf("the library lists %q, want %q", got, want)
	}
}

// readAll reads into a buffer that is not zeros.
func readAll(img image.Image) ([]byte, error) {
	data := bytes.Repeat([]byte{0xee}, int(img.Size()))
	_, err := io.ReadFull(io.NewSectionReader(img, 0, img.Size()), data)
	return data, err
}

func wantContent(t *testing.T, img image.Image, want []byte) {
	t.Helper()
	if got, err := readAll(img); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the image does not read back (error: %v)", err)
	}
}

func wantStale(t *testing.T, img image.Image) {
	t.Helper()
	if _, err := readAll(img); !errors.Is(err, ErrStale) {
		t.Fatalf("reading gave %v, want ErrStale", err)
	}
}

var first, second = blocks(1, 2, 3, 4), blocks(9, 2, 3, 0, 8)

// twoImages has second.img take two blocks from first.img.
func twoImages(t *testing.T) *shelf {
	s := newShelf(t)
	s.add("first.img", first)
	s.add("second.img", second)
	return s
}
