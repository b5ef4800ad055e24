package synth_test

import (
	"bytes"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth"
)

// faults are the ways in which a server can answer a request for content badly.
var faults = map[string]func(w http.ResponseWriter, r *http.Request, content []byte){
	"stall": func(_ http.ResponseWriter, r *http.Request, _ []byte) { <-r.Context().Done() },
	"cut": func(w http.ResponseWriter, r *http.Request, content []byte) {
		whole := httptest.NewRecorder()
		fetchtest.Send(whole, r, content)
		maps.Copy(w.Header(), whole.Header())
		w.WriteHeader(whole.Code)
		_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()/2]) // Halving ends at no byte at all.
	},
	"429": func(w http.ResponseWriter, _ *http.Request, _ []byte) { w.WriteHeader(http.StatusTooManyRequests) },
	"503": func(w http.ResponseWriter, _ *http.Request, _ []byte) { w.WriteHeader(http.StatusServiceUnavailable) },
	"wrong bytes": func(w http.ResponseWriter, r *http.Request, content []byte) {
		fetchtest.Send(w, r, bytes.Repeat([]byte{0xee}, len(content)))
	},
}

// misbehave spoils the next count requests.
func (r *rig) misbehave(fault string, count int64) {
	var seen atomic.Int64
	r.server.SetHook(func(w http.ResponseWriter, request *http.Request, _ image.Range) bool {
		if seen.Add(1) > count {
			return false
		}
		faults[fault](w, request, r.overlay)
		return true
	})
}

func TestFaultyServer(t *testing.T) {
	for fault := range faults {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, synth.PrefetchNone)
			if fault == "stall" {
				r.opts.Remote.StallTimeout = time.Second
			}
			r.misbehave(fault, 1)
			device, disk := r.open(t)

			r.misbehave(fault, 1)
			must(t, r.read(t, disk, novelAt, 4096))

			r.misbehave(fault, 1<<30)
			if err := r.read(t, disk, lateAt, 4096); err == nil || device.Stats().FailedReads != 1 {
				t.Errorf("a read during the outage gives %v, and %+v", err, device.Stats())
			}
			must(t, r.read(t, disk, novelAt, 4096))

			r.server.SetHook(nil)
			must(t, r.read(t, disk, 0, diskSize))
		})
	}
}

func TestPrefetchOutlastsAnOutage(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	var reported atomic.Bool
	r.opts.OnError = func(error) { reported.Store(true) }
	r.server.SetHook(func(w http.ResponseWriter, _ *http.Request, asked image.Range) bool {
		down := asked.End > 5*segmentSize && !reported.Load()
		if down {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return down
	})
	device, disk := r.open(t)
	awaitPrefetch(t, device)
	if !reported.Load() || !disk.AtHand(0, diskSize) {
		t.Error("the outage was not reported, or not made up for")
	}
	must(t, r.read(t, disk, 0, diskSize))
}

func TestDamagedSegmentSpoilsNoOther(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	spoiled := bytes.Clone(r.overlay)
	spoiled[r.index.Segments[2].Offset+9]++
	r.server.Replace(spoiled)
	_, disk := r.open(t)
	fetchtest.Eventually(t, "the last segment", func() bool { return disk.AtHand(chainedAt, 4096) })
	if err := r.read(t, disk, 0, diskSize); !errors.Is(err, overlay.ErrDamaged) {
		t.Errorf("got %v", err)
	}
	must(t, r.read(t, disk, borrowingAt, 4096))
}

func TestLoanOfBorrowedBytesIsDamage(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	r.sample = newSample(0)
	r.server.Replace(r.overlay)
	for _, first := range []int64{0, borrowingAt} { // The lender comes later, or is there already.
		_, disk := r.open(t)
		must(t, r.read(t, disk, first, 1))
		if err := r.read(t, disk, chainedAt, 1); !errors.Is(err, overlay.ErrDamaged) {
			t.Errorf("got %v", err)
		}
	}
}

func TestFileReplacedMidway(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	_, disk := r.open(t)
	must(t, r.read(t, disk, novelAt, 4096))
	r.server.Replace(testimage.Noise(9, len(r.overlay)))
	if err := r.read(t, disk, lateAt, 4096); !errors.Is(err, remote.ErrChanged) {
		t.Errorf("got %v", err)
	}
	must(t, r.read(t, disk, novelAt, 4096))
}

func TestServerThatIgnoresRanges(t *testing.T) {
	r := newRig(t, synth.PrefetchAll)
	r.server.SetHook(func(_ http.ResponseWriter, request *http.Request, _ image.Range) bool {
		request.Header.Del("Range")
		return false
	})
	device, disk := r.open(t)
	must(t, r.read(t, disk, 0, diskSize))
	if fetched := device.Stats().Fetched; fetched > int64(len(r.overlay)) {
		t.Errorf("%d bytes were fetched of %d", fetched, len(r.overlay))
	}
}

func TestCloseEndsAWaitingRead(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	device, disk := r.open(t)
	r.misbehave("stall", 1<<30)
	failed := make(chan error)
	go func() { failed <- r.read(t, disk, novelAt, 1) }()
	fetchtest.Eventually(t, "the miss", func() bool { return device.Stats().Misses == 1 })
	if must(t, device.Close()); <-failed == nil {
		t.Error("the read succeeded")
	}
	if failed := device.Stats().FailedReads; failed != 0 {
		t.Errorf("a clean stop counts %d reads as failed", failed)
	}
}

func TestBaseChangedWhileServed(t *testing.T) {
	r := newRig(t, synth.PrefetchNone)
	_, disk := r.open(t)
	must(t, r.read(t, disk, 0, 4096))
	testimage.WriteBytes(t, r.opts.Base, testimage.Noise(9, diskSize))
	// One read takes the base as it is, and the other through a segment.
	for _, off := range []int64{0, copiedAt} {
		if err := r.read(t, disk, off, 4096); !errors.Is(err, synth.ErrWrongBase) {
			t.Errorf("at %d: got %v", off, err)
		}
	}
	if _, err := synth.Open(t.Context(), r.server.URL, r.opts); !errors.Is(err, synth.ErrWrongBase) {
		t.Errorf("opening gives %v", err)
	}
	testimage.WriteBytes(t, r.opts.Base, r.base)
	must(t, r.read(t, disk, 0, diskSize))
}
