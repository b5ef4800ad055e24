package synth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/remote"
	"ovc.example/ovc/synth/internal/instance"
	"ovc.example/ovc/synth/internal/lazy"
)

// prefetchRangeTime is about how long a miss may have to share the link.
const prefetchRangeTime = 30 * time.Millisecond

// Prefetch says which segments a Device fetches before they are read.
type Prefetch string

// The choices of Prefetch.
const (
	PrefetchAll     Prefetch = "all"
	PrefetchProfile Prefetch = "profile" // those that a profile put first
	PrefetchNone    Prefetch = "none"
)

// DeviceOptions say how Open sets up a Device.
type DeviceOptions struct {
	// Options name the base. Their Force is for Record, and Progress is not used.
	Options

	// Instance is the folder that keeps the writes, and is created if need be.
	// Without one, writes last until Close.
	Instance string
	// ReadOnly refuses writes. Those that Instance already has are still seen.
	ReadOnly bool

	// Prefetch is by default PrefetchAll from a network, and PrefetchProfile from a file.
	Prefetch Prefetch
	// Remote says how a URL is fetched.
	Remote remote.Options
	// CacheDir keeps what comes from a network for later runs, in CacheSize bytes
	// or else 4 GiB. Without it, nothing is kept.
	CacheDir  string
	CacheSize int64

	// Record is where Close writes a trace of the chunks that were read.
	Record string

	// OnError, if not nil, hears of failures in prefetching, which no read returns.
	OnError func(error)
}

// Device is a VM's images as its base, its overlay and its own writes make them.
// The overlay arrives while they are in use. Neither it nor the base is written.
type Device struct {
	images  []*Image
	overlay *fetch.Overlay
	bases   *bases.Set
	store   *lazy.Store
	writes  *instance.Instance
	trace   *recording

	life        context.Context
	stop        context.CancelFunc
	prefetching sync.WaitGroup
	prefetched  chan struct{}
	failedReads atomic.Int64
	close       func() error
}

// Open opens the overlay at a path or URL, and returns once its map is here and
// its base has been checked. When ctx ends, reads that need the overlay's source
// fail; all else works until Close.
//
// Decoded segments take space in Instance, or else in os.TempDir.
func Open(ctx context.Context, location string, opts DeviceOptions) (*Device, error) {
	d := &Device{prefetched: make(chan struct{})}
	d.close = sync.OnceValue(d.release)
	d.life, d.stop = context.WithCancel(ctx)
	if err := d.open(d.life, location, opts); err != nil {
		d.trace.discard()
		d.trace = nil
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Device) open(ctx context.Context, location string, opts DeviceOptions) (err error) {
	if !slices.Contains([]Prefetch{"", PrefetchAll, PrefetchProfile, PrefetchNone}, opts.Prefetch) {
		return fmt.Errorf("%q is no way to prefetch; choose all, profile or none", opts.Prefetch)
	}
	blobs := cache.Open(opts.CacheDir, cmp.Or(opts.CacheSize, cache.DefaultLimit))
	if d.overlay, err = fetch.Open(ctx, location, fetch.Options{Remote: opts.Remote, Digest: opts.Digest, Cache: blobs}); err != nil {
		return err
	}
	index := d.overlay.Index
	path, local := remote.Path(location)
	ahead := opts.Prefetch.count(index, local)
	d.overlay.Stream(ahead, prefetchRangeTime) // The link works while the base is checked.
	if d.bases, err = bases.Open(index, opts.basePaths()); err != nil {
		return err
	}
	if opts.Record != "" {
		if d.trace, err = newRecording(opts.Record, index, opts.Force, append(d.bases.Paths(), path, opts.Base, opts.BaseMemory)); err != nil {
			return err
		}
	}
	if d.writes, err = openInstance(opts.Instance, index, location); err != nil {
		return err
	}
	threads, scratchDir := pipeline.Threads(opts.Threads), cmp.Or(opts.Instance, os.TempDir())
	guarded, err := d.bases.Guard(ctx, threads, scratchDir)
	if err != nil {
		return err
	}
	if d.store, err = lazy.NewStore(ctx, d.overlay, guarded, threads, scratchDir); err != nil {
		return err
	}
	for number, img := range index.Images {
		d.images = append(d.images, newImage(d, number, img.Identity, opts.ReadOnly))
	}
	d.prefetching.Go(func() {
		if d.store.Prefetch(ahead, opts.report) {
			close(d.prefetched)
		}
	})
	return nil
}

func (o DeviceOptions) report(err error) {
	if o.OnError != nil {
		o.OnError(fmt.Errorf("prefetching: %w", err))
	}
}

// count is the number of leading segments to prefetch.
func (p Prefetch) count(index *format.Index, local bool) int {
	switch {
	case p == PrefetchNone:
		return 0
	case p == PrefetchProfile, p == "" && local:
		return index.Hot
	}
	return len(index.Segments)
}

func openInstance(dir string, index *format.Index, location string) (*instance.Instance, error) {
	if dir == "" {
		writes, err := instance.Temporary(os.TempDir(), index)
		if err != nil {
			return nil, fmt.Errorf("%w; set TMPDIR to a folder with room", err)
		}
		return writes, nil
	}
	if path, local := remote.Path(location); local {
		if absolute, err := filepath.Abs(path); err == nil {
			location = absolute
		}
	}
	return instance.Open(dir, index, remote.Redact(location))
}

// Digest returns the overlay's digest.
func (d *Device) Digest() string { return format.DigestString(d.overlay.Index.Digest) }

// Images returns the images in the overlay's order.
func (d *Device) Images() []*Image { return slices.Clone(d.images) }

// Prefetched returns a channel that is closed once all that Prefetch asks for is
// here. That never happens if some of it cannot be had.
func (d *Device) Prefetched() <-chan struct{} { return d.prefetched }

// Stats is what starting early has cost.
type Stats struct {
	// Fetched is the bytes that came from the overlay's source, and not from the cache.
	Fetched int64 `json:"bytes_fetched"`
	// Misses is how often a segment was needed before it had arrived.
	Misses int64 `json:"demand_misses"`
	// Stalled is the seconds during which at least one miss was waiting.
	Stalled float64 `json:"stalled_seconds"`
	// FailedReads is how many reads returned an error before the device was told to stop.
	FailedReads int64 `json:"failed_reads"`
}

// Stats returns the counts so far. It works after Close too.
func (d *Device) Stats() Stats {
	stats := d.overlay.Stats()
	return Stats{Fetched: stats.Fetched, Misses: stats.Misses, Stalled: stats.Stalled.Seconds(), FailedReads: d.failedReads.Load()}
}

// Close flushes the instance, writes the trace and frees everything. Reads that
// are waiting fail. Later calls return the same error.
func (d *Device) Close() error { return d.close() }

// release takes a device that is open in whole or in part.
func (d *Device) release() (err error) {
	d.stop()
	d.prefetching.Wait()
	if d.writes != nil {
		err = d.writes.Close()
	}
	if d.trace != nil {
		err = errors.Join(err, d.trace.publish(d.images))
	}
	if d.overlay != nil {
		d.overlay.Close()
	}
	if d.store != nil {
		d.store.Close()
	}
	if d.bases != nil {
		d.bases.Close()
	}
	return err
}
