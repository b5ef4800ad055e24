package compile_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/profile"
	"ovc.example/ovc/synth"
)

func readIndex(t *testing.T, path string) (*format.Index, []byte) {
	t.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	index, err := format.Read(bytes.NewReader(file), "")
	if err != nil {
		t.Fatal(err)
	}
	return index, file
}

// record writes the trace of a guest that reads the given chunks of the last image.
func record(t *testing.T, overlayPath string, content []byte, chunks ...int64) string {
	t.Helper()
	index, _ := readIndex(t, overlayPath)
	recorder, last := profile.NewRecorder(index), len(index.Images)-1
	for _, number := range chunks {
		recorder.Touch(last, number*chunk.Size, chunk.Size)
	}
	var trace bytes.Buffer
	if _, err := recorder.Trace(slices.Repeat([]io.ReaderAt{bytes.NewReader(content)}, last+1)).WriteTo(&trace); err != nil {
		t.Fatal(err)
	}
	return testimage.WriteBytes(t, t.TempDir()+"/run.trace", trace.Bytes())
}

// hotChunks lists the chunks of the last image that the hot segments hold.
func hotChunks(t *testing.T, overlayPath string) (chunks []int64) {
	t.Helper()
	index, _ := readIndex(t, overlayPath)
	img := index.Images[len(index.Images)-1]
	for off := int64(0); off < img.Size; off += chunk.Size {
		if e := img.Map.From(off)[0].Clip(off, img.Size); e.InStore() && index.SegmentAt(e.From) < index.Hot {
			chunks = append(chunks, off/chunk.Size)
		}
	}
	return chunks
}

// cachedVM compiles a VM whose memory has a heap, and from chunk 256 on a copy of the new disk data.
func cachedVM(t *testing.T) (opts compile.Options, memory []byte) {
	t.Helper()
	system, application := testimage.Text(1, mib), testimage.Text(2, 3*mib)
	memory = slices.Concat(testimage.Text(3, mib), application)
	opts = pair(t, system, slices.Concat(system, application))
	opts.Memory, opts.Output = testimage.WriteBytes(t, t.TempDir()+"/mem.img", memory), t.TempDir()+"/app.ovc"
	roundTrip(t, opts)
	return opts, memory
}

func TestTouchedChunksComeFirstAtLittleCost(t *testing.T) {
	opts, memory := cachedVM(t)
	plain, _ := readIndex(t, opts.Output)
	opts.Profiles = []string{record(t, opts.Output, memory, 900, 3, 500), record(t, opts.Output, memory, 3, 77)}
	info := roundTrip(t, opts)
	if got := hotChunks(t, opts.Output); !slices.Equal(got, []int64{3, 77, 500, 900}) || info.HotSize == 0 || info.Size > plain.FileSize()*101/100 {
		t.Errorf("hot chunks %v in %d bytes; the overlay went from %d to %d", got, info.HotSize, plain.FileSize(), info.Size)
	}
}

func TestATraceFollowsContentIntoAnotherBuild(t *testing.T) {
	opts, memory := cachedVM(t)
	opts.Profiles = []string{record(t, opts.Output, memory, 3, 4, 500)}
	// The page cache moves by ten chunks, and one page of the heap changes in place.
	rebuilt := slices.Concat(memory[:mib], testimage.Text(4, 10*chunk.Size), memory[mib:])
	rebuilt[4*chunk.Size]++
	testimage.WriteBytes(t, opts.Memory, rebuilt)
	summary, _ := rebuild(t, opts)
	if got := hotChunks(t, opts.Output); !slices.Equal(got, []int64{3, 4, 510}) || summary.Profiles[0].Found != 2 {
		t.Errorf("hot chunks %v, with %+v", got, summary.Profiles)
	}
}

func TestBadTracesAreRefusedByName(t *testing.T) {
	opts, memory := cachedVM(t)
	trace := record(t, opts.Output, memory, 3, 4, 500)
	other := pair(t, nil, testimage.Text(9, mib))
	for _, memory := range []string{"", testimage.WriteBytes(t, t.TempDir()+"/other.mem", testimage.Text(8, 4*mib))} {
		other.Memory, other.Profiles = memory, []string{trace}
		if _, err := compile.Run(t.Context(), other); err == nil || !strings.Contains(err.Error(), trace+": the trace was recorded on other images (launch.img, mem.img)") {
			t.Errorf("with the memory %q: %v", memory, err)
		}
	}
	other.Profiles = []string{opts.Output}
	if _, err := compile.Run(t.Context(), other); !errors.Is(err, overlay.ErrDamaged) || !strings.Contains(err.Error(), "app.ovc: this is not a trace") {
		t.Errorf("an overlay as a trace: %v", err)
	}
}

func TestReorderNeedsNoLaunchVM(t *testing.T) {
	opts, memory := cachedVM(t)
	for _, best := range []bool{false, true} {
		opts.Best, opts.NoNotes = best, best
		before := roundTrip(t, opts)
		path, runtime := opts.Output, synth.Options{Base: opts.Base}
		// The second order replaces the first.
		for _, chunks := range [][]int64{{3, 500, 900}, {4, 600}} {
			_, old := readIndex(t, path)
			path = t.TempDir() + "/reordered.ovc"
			summary, err := compile.Reorder(t.Context(), bytes.NewReader(old), path, compile.ReorderOptions{Options: runtime, Profiles: []string{record(t, opts.Output, memory, chunks...)}})
			if err != nil {
				t.Fatal(err)
			}
			after := summary.Overlay
			if got := hotChunks(t, path); !slices.Equal(got, chunks) || !slices.Equal(after.Images, before.Images) || after.Size > before.Size*102/100 ||
				!slices.Equal(after.Features, before.Features) || len(after.Owners) != len(before.Owners) {
				t.Errorf("hot chunks %v, want %v\nbefore: %+v\nafter: %+v", got, chunks, before, after)
			}
		}
		_, last := readIndex(t, path)
		result, err := synth.Write(t.Context(), bytes.NewReader(last), t.TempDir(), synth.WriteOptions{Options: runtime})
		if err != nil {
			t.Fatal(err)
		}
		testimage.AssertEqual(t, opts.Memory, result.Images[1].Path)
		runtime.Base = testimage.WriteBytes(t, t.TempDir()+"/wrong.img", testimage.Text(7, mib))
		if _, err := compile.Reorder(t.Context(), bytes.NewReader(last), path+".new", compile.ReorderOptions{Options: runtime}); !errors.Is(err, synth.ErrWrongBase) {
			t.Errorf("with a wrong base: %v", err)
		}
	}
}
