package synth_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/profile"
	"ovc.example/ovc/synth"
)

// randomWork does the same to a region of the disk and of the plain file.
func randomWork(disk *synth.Image, plain *os.File, region image.Range, seed uint64) error {
	random := rand.New(rand.NewPCG(seed, 0))
	for step := range 150 {
		off := region.Start + random.Int64N(region.Len())
		length := min(1+random.Int64N(1<<random.IntN(18)), region.End-off)
		data, want := make([]byte, length), make([]byte, length)
		var errDisk, errPlain error
		switch kind := random.IntN(20); {
		case kind == 0:
			errDisk = disk.Flush()
		case kind < 5:
			data = testimage.Noise(random.Uint64(), len(data))
			_, errDisk = disk.WriteAt(data, off)
			_, errPlain = plain.WriteAt(data, off)
		case kind < 8:
			errDisk = disk.Zero(off, length)
			_, errPlain = plain.WriteAt(data, off)
		case kind < 11:
			var next image.Range
			next, errDisk = disk.NextData(off)
			hole := want[:min(length, next.Start-off)]
			if _, errPlain = plain.ReadAt(hole, off); !chunk.Zero(hole) {
				return fmt.Errorf("seed %d, step %d: there is data between %d and %v", seed, step, off, next)
			}
		default:
			_, errDisk = disk.ReadAt(data, off)
			if _, errPlain = plain.ReadAt(want, off); errDisk == nil && !bytes.Equal(data, want) {
				return fmt.Errorf("seed %d, step %d: the %d bytes at %d differ", seed, step, length, off)
			}
		}
		if err := errors.Join(errDisk, errPlain); err != nil {
			return err
		}
	}
	return nil
}

func TestRandomWorkAgreesWithAFile(t *testing.T) {
	for round, prefetch := range []synth.Prefetch{synth.PrefetchAll, synth.PrefetchNone} {
		r := newRig(t, prefetch)
		r.opts.Instance = filepath.Join(t.TempDir(), "instance")
		path := testimage.WriteBytes(t, filepath.Join(t.TempDir(), "plain"), r.launch)
		plain, err := os.OpenFile(path, os.O_RDWR, 0)
		must(t, err)
		defer plain.Close()
		for restart := range 2 {
			device, disk := r.open(t)
			const workers = 6
			var working sync.WaitGroup
			for i := range int64(workers) {
				working.Go(func() {
					region := image.Range{Start: diskSize * i / workers, End: diskSize * (i + 1) / workers}
					if err := randomWork(disk, plain, region, uint64(100*round+10*restart+int(i))); err != nil {
						t.Error(err)
					}
				})
			}
			working.Wait()
			must(t, device.Close())
		}
		_, disk := r.open(t)
		r.launch, err = os.ReadFile(path)
		must(t, errors.Join(err, r.read(t, disk, 0, diskSize)))
		if base, err := os.ReadFile(r.opts.Base); err != nil || !bytes.Equal(base, r.base) {
			t.Errorf("the base has changed: %v", err)
		}
	}
}

func TestReadFetchesOnlyItsSegmentAndLenders(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	device, disk := r.open(t)
	must(t, r.read(t, disk, 0, 8192))
	r.wantEachSegmentAsked(t, 0)
	if disk.AtHand(borrowingAt, 4096) || !disk.AtHand(0, 4096) {
		t.Error("the wrong range is at hand")
	}

	for _, step := range []struct {
		off   int64
		asked []int64
	}{
		{chainedAt, []int64{0, 0, 0, 0, 0, 0, 0, 0, 1, 1}},
		{borrowingAt + 90_500, []int64{0, 0, 0, 1, 0, 1, 0, 0, 1, 1}},
		{borrowingAt, []int64{1, 0, 0, 1, 0, 1, 0, 0, 1, 1}},
	} {
		before := disk.AtHand(step.off, 4096)
		must(t, r.read(t, disk, step.off, 4096))
		if asked := r.timesAsked(); !slices.Equal(asked, step.asked) || before || !disk.AtHand(step.off, 4096) {
			t.Errorf("after a read at %d, the segments were asked for %v times", step.off, asked)
		}
	}
	must(t, r.read(t, disk, 0, diskSize))
	r.wantEachSegmentAsked(t, 1)
	if stats := device.Stats(); stats.Fetched != r.index.Notes.Offset || stats.Misses != novelSegments+2 {
		t.Errorf("got %+v for %d bytes", stats, r.index.Notes.Offset)
	}
}

func TestPrefetchOfTheProfileAlone(t *testing.T) {
	r := newRig(t, synth.PrefetchProfile)
	device, _ := r.open(t)
	awaitPrefetch(t, device)
	must(t, device.Close())
	if fetched, want := device.Stats().Fetched, r.index.Segments[hotSegments].Offset; fetched != want {
		t.Errorf("%d bytes were fetched, want %d", fetched, want)
	}
}

func TestConcurrentMissesShareAFetch(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	hook, release := fetchtest.Hold(func(asked image.Range) bool { return asked.Start >= r.index.HeadSize })
	r.server.SetHook(hook)
	device, disk := r.open(t)
	var reading sync.WaitGroup
	for i := range int64(60) {
		reading.Go(func() {
			if err := errors.Join(r.read(t, disk, novelAt+i*17_000, 5000), r.read(t, disk, borrowingAt+i*2300, 5000)); err != nil {
				t.Error(err)
			}
		})
	}
	fetchtest.Eventually(t, "misses", func() bool { return device.Stats().Misses >= 3 })
	release()
	reading.Wait()
	awaitPrefetch(t, device)
	r.wantEachSegmentAsked(t, 1)
}

func TestWritesDoNotWaitForTheNetwork(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	_, disk := r.open(t)
	const at = novelAt + 1001
	_, err := disk.WriteAt([]byte("abc"), at)
	must(t, errors.Join(err, disk.Zero(at+3, 2), disk.Flush()))
	r.launch = slices.Concat(r.launch[:at], []byte("abc\x00\x00"), r.launch[at+5:])
	must(t, r.read(t, disk, at, 5))
	r.wantEachSegmentAsked(t, 0)
	must(t, r.read(t, disk, novelAt, 4096))
}

func TestRefusedWrites(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	_, disk := r.open(t)
	if _, err := disk.WriteAt([]byte("ab"), diskSize-1); !errors.Is(err, fs.ErrInvalid) || !errors.Is(disk.Zero(-1, 2), fs.ErrInvalid) {
		t.Errorf("a write past the end gives %v", err)
	}
	r.opts.ReadOnly = true
	_, disk = r.open(t)
	if _, err := disk.WriteAt([]byte("a"), 0); !errors.Is(err, fs.ErrPermission) || !errors.Is(disk.Zero(0, 1), fs.ErrPermission) {
		t.Errorf("a write to a read-only device gives %v", err)
	}
}

func TestRestartFetchesNothingTwice(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	r.opts.CacheDir = t.TempDir()
	run := func() synth.Stats {
		device, disk := r.open(t)
		awaitPrefetch(t, device)
		must(t, errors.Join(r.read(t, disk, 0, diskSize), device.Close()))
		return device.Stats()
	}
	run()
	const header = 64
	if stats := run(); stats.Fetched != header || stats.Misses != 0 {
		t.Errorf("a restart costs %+v", stats)
	}
	r.wantEachSegmentAsked(t, 1)

	entries, err := filepath.Glob(filepath.Join(r.opts.CacheDir, "blobs", "??", "*"))
	must(t, err)
	for _, entry := range entries {
		content, err := os.ReadFile(entry)
		must(t, err)
		content[len(content)/2]++
		testimage.WriteBytes(t, entry, content)
	}
	run()
	r.wantEachSegmentAsked(t, 2)
}

func TestTraceHoldsWhatTheOverlayWasAskedFor(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	r.opts.Record = filepath.Join(t.TempDir(), "trace")
	device, disk := r.open(t)
	awaitPrefetch(t, device)
	_, err := disk.WriteAt(r.launch[:4096], 0)
	must(t, errors.Join(err, r.read(t, disk, 0, 4096), r.read(t, disk, novelAt+1, 8192), r.read(t, disk, novelAt, 1), device.Close()))
	content, err := os.ReadFile(r.opts.Record)
	must(t, err)
	trace, err := profile.Read(bytes.NewReader(content))
	if must(t, err); trace.Len() != 3 {
		t.Errorf("the trace has %d chunks, want 3", trace.Len())
	}
	if _, err := synth.Open(t.Context(), r.server.URL, r.opts); !errors.Is(err, fs.ErrExist) {
		t.Errorf("recording over a trace gives %v", err)
	}
}
