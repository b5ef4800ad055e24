package fetch

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"time"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// Overlay is an open overlay. Its methods are safe for concurrent use.
type Overlay struct {
	Index *format.Index

	name   string
	head   []byte
	source remote.Source
	cache  *cache.Cache

	shared  Shared        // source, if it is one
	offered chan struct{} // closed once shared has what the cache has

	life    context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup

	mu        sync.Mutex
	changed   sync.Cond         // for a transfer that ends, and for the stream moving on
	transfers map[int]*transfer // by segment, until Get takes them
	asked     []bool            // segments that the stream leaves to Get
	held      int64             // the buffers of all transfers
	link      link
	stream    stream

	misses  int64
	waiting int       // readers in a miss
	since   time.Time // when the first of them began
	stalled time.Duration
}

func newOverlay(ctx context.Context, name string, source remote.Source, blobs *cache.Cache) *Overlay {
	o := &Overlay{name: name, source: source, cache: blobs, transfers: map[int]*transfer{}}
	o.shared, _ = source.(Shared)
	o.changed.L = &o.mu
	o.life, o.stop = context.WithCancelCause(ctx)
	context.AfterFunc(o.life, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.changed.Broadcast()
	})
	return o
}

// Close ends all fetching, and returns once what has arrived is in the cache.
func (o *Overlay) Close() {
	o.mu.Lock() // No request starts after this.
	o.stop(fs.ErrClosed)
	o.mu.Unlock()
	o.running.Wait()
	_ = o.source.Close() // It was only read.
}

// Stats is what an overlay's fetching has cost so far.
type Stats struct {
	// Fetched is the bytes received.
	Fetched int64
	// Misses is how often Get had to wait for the source.
	Misses int64
	// Stalled is the time during which at least one Get was waiting.
	Stalled time.Duration
}

// Stats returns the counts.
func (o *Overlay) Stats() Stats {
	o.mu.Lock()
	defer o.mu.Unlock()
	stats := Stats{Fetched: o.source.Fetched(), Misses: o.misses, Stalled: o.stalled}
	if o.waiting > 0 {
		stats.Stalled += time.Since(o.since)
	}
	return stats
}

// Get returns the packed bytes of a segment, which have its digest. Whatever of
// them is not yet on its way is asked for at once. Calls for one segment must
// not overlap. After an error, Get may be called again.
func (o *Overlay) Get(number int) (packed []byte, err error) {
	if packed, ok := o.fromCache(number); ok {
		return packed, nil
	}
	return retried(func() ([]byte, error) {
		if o.shared != nil {
			return o.demandShared(o.Index.Segments[number].Blob, format.SegmentName(number))
		}
		return o.demand(number)
	})
}

// retried fetches again what fails its digest.
func retried(fetch func() ([]byte, error)) (packed []byte, err error) {
	for range attempts {
		if packed, err = fetch(); !errors.Is(err, format.ErrDamaged) {
			break
		}
	}
	return packed, err
}

func (o *Overlay) fromCache(number int) ([]byte, bool) {
	o.mu.Lock()
	o.asked[number] = true
	_, underWay := o.transfers[number]
	o.mu.Unlock()
	if underWay {
		return nil, false
	}
	return o.cache.Get(o.Index.Segments[number].Digest)
}

func (o *Overlay) demand(number int) ([]byte, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := o.transfers[number]
	if t != nil && t.err != nil { // An old failure says nothing about now.
		o.forget(t)
		t = nil
	}
	if t == nil {
		t = o.begin(number)
	}
	defer o.pump()
	defer o.forget(t)
	if t.ended {
		return t.packed, t.err
	}
	if t.unclaimed() > 0 {
		o.request([]span{t.claim(t.unclaimed())})
	}
	defer o.miss()()
	for !t.ended {
		o.changed.Wait()
	}
	return t.packed, t.err
}

// miss counts a wait, which lasts until the returned function is called.
func (o *Overlay) miss() (over func()) {
	o.misses++
	if o.waiting++; o.waiting == 1 {
		o.since = time.Now()
	}
	return func() {
		if o.waiting--; o.waiting == 0 {
			o.stalled += time.Since(o.since)
		}
	}
}
