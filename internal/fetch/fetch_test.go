package fetch

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture is an open overlay whose segments are noise, since nothing here decodes them.
type fixture struct {
	*Overlay
	server *fetchtest.Server
	file   []byte
}

func newFixture(t *testing.T, sizes ...int) fixture {
	t.Helper()
	index, body := &format.Index{}, []byte(nil)
	for i, size := range sizes {
		packed := testimage.Noise(uint64(i), size)
		index.Segments = append(index.Segments, format.Segment{Blob: format.BlobOf(packed), Start: int64(i), Size: 1})
		body = append(body, packed...)
	}
	stored := format.Map{{Kind: format.Stored, Len: index.StoreSize()}}
	index.Images = []format.Image{{Identity: format.Identity{Name: "disk", Size: stored.Size()}, Base: format.NoBase, Map: stored}}
	head, err := index.Marshal()
	must(t, err)
	f := fixture{file: append(head, body...)}
	f.server = fetchtest.Serve(t, f.file)
	f.Overlay, err = Open(t.Context(), f.server.URL, Options{})
	must(t, err)
	t.Cleanup(f.Close)
	return f
}

func (f fixture) get(t *testing.T, number int) {
	t.Helper()
	packed, err := f.Get(number)
	if s := f.Index.Segments[number]; err != nil || !bytes.Equal(packed, f.file[s.Offset:][:s.Packed]) {
		t.Errorf("segment %d is wrong: %v", number, err)
	}
}

func (f fixture) drain(t *testing.T, first, after int) {
	t.Helper()
	for number := first; number < after; number++ {
		must(t, f.Await(number))
		f.get(t, number)
	}
}

// wantEachByteOnce holds because every byte was needed.
func (f fixture) wantEachByteOnce(t *testing.T) {
	t.Helper()
	size := int64(len(f.file))
	if asked := f.server.AskedWithin(0, size); asked != size || f.Stats().Fetched != size {
		t.Errorf("%d bytes were asked for and %d fetched, of %d", asked, f.Stats().Fetched, size)
	}
}

func TestStreamBringsEachByteOnce(t *testing.T) {
	sizes := []int{1, 0, 5000, 3 << 20, 0, 70_000, 9, 400_000, 1}
	f := newFixture(t, sizes...)
	f.Stream(len(sizes), time.Millisecond)
	f.drain(t, 0, len(sizes))
	f.wantEachByteOnce(t)
	if stats := f.Stats(); stats.Misses != 0 || stats.Stalled != 0 {
		t.Errorf("the stream counts as %+v", stats)
	}
}

func TestMissDoesNotWaitBehindTheStream(t *testing.T) {
	f := newFixture(t, 500_000, 500_000, 500_000)
	last := f.Index.Segments[2]
	hook, release := fetchtest.Hold(func(asked image.Range) bool { return asked.Start < last.Offset })
	f.server.SetHook(hook)
	f.Stream(3, time.Millisecond)
	f.get(t, 2)
	if ahead := f.server.AskedWithin(f.Index.HeadSize, last.Offset); ahead > minWindow+minRange {
		t.Errorf("a stream that got nothing asked for %d bytes", ahead)
	}
	if stats := f.Stats(); stats.Misses != 1 || stats.Stalled <= 0 {
		t.Errorf("the miss counts as %+v", stats)
	}
	release()
	f.drain(t, 0, 2)
	f.wantEachByteOnce(t)
}

func TestMissJoinsASegmentUnderWay(t *testing.T) {
	f := newFixture(t, 1<<20)
	hook, release := fetchtest.Hold(func(image.Range) bool { return true })
	f.server.SetHook(hook)
	f.Stream(1, time.Millisecond)
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.get(t, 0)
	}()
	size := f.Index.FileSize()
	fetchtest.Eventually(t, "the rest to be asked for", func() bool { return f.server.AskedWithin(size-1, size) > 0 })
	release()
	<-done
	f.wantEachByteOnce(t)
}

func TestStreamStopsAheadOfItsTaker(t *testing.T) {
	const count = maxHeld>>20 + 4
	f := newFixture(t, slices.Repeat([]int{1 << 20}, count)...)
	f.Stream(count, time.Millisecond)
	must(t, f.Await(maxHeld>>20-1))
	if asked := f.server.AskedWithin(f.Index.HeadSize, f.Index.FileSize()); asked != maxHeld {
		t.Errorf("%d bytes were asked for, want %d", asked, maxHeld)
	}
	f.drain(t, 0, count)
	f.wantEachByteOnce(t)
}

func TestFailurePausesTheStream(t *testing.T) {
	f := newFixture(t, 200_000, 200_000, 200_000)
	f.server.SetHook(func(w http.ResponseWriter, _ *http.Request, _ image.Range) bool {
		w.WriteHeader(http.StatusForbidden)
		return true
	})
	f.Stream(3, time.Millisecond)
	must(t, f.Await(2))
	if _, err := f.Get(0); err == nil || f.server.AskedWithin(f.Index.Segments[1].Offset, f.Index.FileSize()) > 0 {
		t.Errorf("after %v, the server has seen %v", err, f.server.Asked())
	}
	f.server.SetHook(nil)
	f.get(t, 0)
	misses := f.Stats().Misses
	f.drain(t, 1, 3)
	if f.Stats().Misses != misses {
		t.Error("the stream did not go on")
	}
}

func TestWrongBytesAreFetchedABoundedNumberOfTimes(t *testing.T) {
	f := newFixture(t, 1000)
	f.server.SetHook(func(w http.ResponseWriter, r *http.Request, _ image.Range) bool {
		fetchtest.Send(w, r, make([]byte, len(f.file)))
		return true
	})
	_, err := f.Get(0)
	if asked := f.server.AskedWithin(f.Index.HeadSize, f.Index.FileSize()); !errors.Is(err, format.ErrDamaged) || asked != attempts*1000 {
		t.Errorf("got %v after asking for %d bytes", err, asked)
	}
}

func TestReader(t *testing.T) {
	f := newFixture(t, 300_000, 0, 7, 90_000)
	got, err := io.ReadAll(f.Reader())
	if err != nil || !bytes.Equal(got, f.file) {
		t.Fatalf("the file reads wrongly: %v", err)
	}
	f.wantEachByteOnce(t)
}

// The link is simulated, a millisecond at a time.
func TestEstimatesKeepALinkBusy(t *testing.T) {
	for _, c := range []struct{ bytesPerTick, roundTrip int64 }{{4750, 10}, {125_000, 2}, {50_000, 100}} {
		type request struct{ due, left int64 }
		var l link
		var queue []request
		var moved, mostOutstanding int64
		const warmUp, ticks = 3000, 6000
		for tick := range int64(ticks) {
			now := time.UnixMilli(tick)
			for room := c.bytesPerTick; room > 0 && len(queue) > 0 && queue[0].due <= tick; {
				n := min(room, queue[0].left)
				l.answered(time.Duration(c.roundTrip) * time.Millisecond)
				l.received(n, now)
				if room, queue[0].left = room-n, queue[0].left-n; queue[0].left == 0 {
					queue = queue[1:]
				}
				if tick >= warmUp {
					moved += n
				}
			}
			for l.outstanding < l.window() {
				size := l.rangeSize(30 * time.Millisecond)
				l.asked(size, now)
				queue = append(queue, request{tick + c.roundTrip, size})
			}
			mostOutstanding = max(mostOutstanding, l.outstanding)
		}
		if full := c.bytesPerTick * (ticks - warmUp); moved < full*99/100 || mostOutstanding > c.bytesPerTick*(35+4*c.roundTrip) {
			t.Errorf("%+v: moved %d of %d bytes, with up to %d outstanding", c, moved, full, mostOutstanding)
		}
	}
}
