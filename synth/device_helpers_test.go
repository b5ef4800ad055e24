package synth_test

import (
	"bytes"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

var soundSample = sync.OnceValue(func() sample { return newSample(copiedAt - borrowingAt + 100) })

// rig is the sample's overlay on a web server, and its base on disk.
type rig struct {
	sample
	server *fetchtest.Server
	opts   synth.DeviceOptions
}

func newRig(t *testing.T, prefetch synth.Prefetch) *rig {
	t.Helper()
	r := &rig{sample: soundSample()}
	r.server = fetchtest.Serve(t, r.overlay)
	r.opts.Base = testimage.WriteBytes(t, filepath.Join(t.TempDir(), "base.img"), r.base)
	r.opts.Prefetch = prefetch
	r.opts.Remote = remote.Options{Attempts: 3, MinBackoff: time.Millisecond, StallTimeout: time.Minute}
	return r
}

func (r *rig) open(t *testing.T) (*synth.Device, *synth.Image) {
	t.Helper()
	device, err := synth.Open(t.Context(), r.server.URL, r.opts)
	must(t, err)
	t.Cleanup(func() { must(t, device.Close()) })
	return device, device.Images()[0]
}

// read fails the test for wrong bytes, and returns any error.
func (r *rig) read(t *testing.T, disk *synth.Image, off, length int64) error {
	t.Helper()
	got := make([]byte, length)
	_, err := disk.ReadAt(got, off)
	if err == nil && !bytes.Equal(got, r.launch[off:][:length]) {
		t.Errorf("the %d bytes at %d are wrong", length, off)
	}
	return err
}

// timesAsked returns how often each segment was asked for.
func (r *rig) timesAsked() (times []int64) {
	for _, s := range r.index.Segments {
		times = append(times, (r.server.AskedWithin(s.Offset, s.Offset+s.Packed)+s.Packed-1)/s.Packed)
	}
	return times
}

func (r *rig) wantEachSegmentAsked(t *testing.T, times int64) {
	t.Helper()
	if got := r.timesAsked(); slices.Min(got) != times || slices.Max(got) != times {
		t.Errorf("the segments were asked for %v times, want %d each", got, times)
	}
}

func awaitPrefetch(t *testing.T, device *synth.Device) {
	t.Helper()
	select {
	case <-device.Prefetched():
	case <-time.After(time.Minute):
		t.Fatal("prefetching does not end")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
