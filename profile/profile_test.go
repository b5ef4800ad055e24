package profile

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

var (
	content = testimage.Bytes(testimage.Text(1, 10*chunk.Size+5))
	images  = []format.Image{{Identity: format.Identity{Name: "disk.img", Size: content.Size(), Digest: format.Digest{1}}}}
)

// run is a trace that touches chunks at given milliseconds.
func run(chunkAndTime ...[2]int64) *Trace {
	t := &Trace{images: []format.Identity{images[0].Identity}}
	for _, pair := range chunkAndTime {
		t.touches = append(t.touches, touch{off: pair[0] * chunk.Size, when: time.Duration(pair[1]) * time.Millisecond, content: 1})
	}
	return t
}

func marshal(t testing.TB, trace *Trace) []byte {
	t.Helper()
	var out bytes.Buffer
	if _, err := trace.WriteTo(&out); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestOnlyFirstTouchesAreRecorded(t *testing.T) {
	recorder := NewRecorder(&format.Index{Images: images})
	recorder.Touch(0, 3*chunk.Size-1, 2)
	recorder.Touch(0, 5, 0)
	recorder.Touch(0, 10*chunk.Size, 1<<20)
	recorder.Touch(0, chunk.Size, 2*chunk.Size)
	var chunks []int64
	for _, touched := range recorder.Trace([]io.ReaderAt{content}).touches {
		if chunks = append(chunks, touched.off/chunk.Size); touched.content == 0 {
			t.Errorf("the chunk at %d has no hash", touched.off)
		}
	}
	if want := []int64{2, 3, 10, 1}; !slices.Equal(chunks, want) {
		t.Errorf("got %v, want %v", chunks, want)
	}
}

func TestATraceComesBackAndDamageIsNoticed(t *testing.T) {
	want := run([2]int64{7, 0}, [2]int64{2, 1500})
	file := marshal(t, want)
	if got, err := Read(bytes.NewReader(file)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 4
		for _, damaged := range [][]byte{flipped, file[:i]} {
			if _, err := Read(bytes.NewReader(damaged)); !errors.Is(err, format.ErrDamaged) {
				t.Errorf("damage at %d: %v", i, err)
			}
		}
	}
}

func TestAFailedTransferIsNotDamage(t *testing.T) {
	dropped := fmt.Errorf("the connection dropped: %w", io.EOF)
	file := marshal(t, run([2]int64{7, 0}))
	for n := range file {
		if _, err := Read(io.MultiReader(bytes.NewReader(file[:n]), iotest.ErrReader(dropped))); !errors.Is(err, dropped) {
			t.Errorf("after %d bytes: %v", n, err)
		}
	}
}

func TestOrderFollowsMeanTimeAndShareOfRuns(t *testing.T) {
	merger := NewMerger(images, []io.ReaderAt{content})
	for _, trace := range []*Trace{
		run([2]int64{9, 0}, [2]int64{1, 10}, [2]int64{8, 15}, [2]int64{2, 20}, [2]int64{3, 100}),
		run([2]int64{8, 15}, [2]int64{2, 20}, [2]int64{1, 50}, [2]int64{3, 100}),
		run([2]int64{2, 20}, [2]int64{1, 30}, [2]int64{3, 100}),
	} {
		if found, err := merger.Add(trace); err != nil || found != trace.Len() {
			t.Fatalf("found %d: %v", found, err)
		}
	}
	var chunks []int64
	merger.Order(func(_ int, off int64) { chunks = append(chunks, off/chunk.Size) })
	// Chunk 9 was the very first once, and is needed by one run in three.
	if want := []int64{2, 1, 8, 3, 9}; !slices.Equal(chunks, want) {
		t.Errorf("got %v, want %v", chunks, want)
	}
}

// FuzzParse goes behind the digest, which a hostile writer can set.
func FuzzParse(f *testing.F) {
	file := marshal(f, run([2]int64{7, 0}, [2]int64{2, 1500}))
	f.Add(file[len(magic) : len(file)-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		trace, err := parse(body)
		if err != nil {
			return
		}
		if found, err := NewMerger(images, []io.ReaderAt{content}).Add(trace); err == nil && found > trace.Len() {
			t.Errorf("found %d of %d chunks", found, trace.Len())
		}
	})
}
