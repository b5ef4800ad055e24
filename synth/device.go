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

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/remote"
)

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
	// Options name the base. Their Force is for Record, and Location and Progress are not used.
	Options

	// Instance is the folder that keeps the writes, and is created if need be.
	// Without one, writes last until Close.
	Instance string
	// ReadOnly refuses writes. Those that Instance already has are still seen.
	ReadOnly bool

	// Prefetch is by default PrefetchAll from a network, and PrefetchProfile from a file.
	Prefetch Prefetch
	// Source, if not nil, is called in place of remote.Open for the overlay, and not for its ancestors.
	Source func(ctx context.Context, location string, opts remote.Options) (remote.Source, error)

	// Record is where Close writes a trace of the chunks that were read.
	Record string

	// OnError, if not nil, hears of failures in prefetching, which no read returns.
	OnError func(error)
}

// Device is a VM's images as its base, its overlay and its own writes make them.
// The overlay arrives while they are in use. Neither it nor the base is written.
type Device struct {
	images []*Image
	chain  *chain.Chain
	writes *instance.Instance
	trace  *recording

	life        context.Context
	stop        context.CancelFunc
	prefetched  <-chan struct{}
	failedReads atomic.Int64
	close       func() error
}

// Open opens the overlay at a path or URL, and returns once its map is here and
// its base has been checked. When ctx ends, reads that need the overlay's source
// fail; all else works until Close.
//
// The location may also be the folder of an instance, which knows its overlay.
//
// Decoded segments take space in Instance, or else in os.TempDir.
func Open(ctx context.Context, location string, opts DeviceOptions) (*Device, error) {
	d := &Device{}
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
	d.chain = chain.New(ctx, chain.Options(opts.Options))
	if instance.Is(location) {
		if opts.Instance != "" {
			return fmt.Errorf("%s is an instance itself; leave out --instance, or name an overlay", location)
		}
		opts.Instance = location
		location, err = d.chain.PushOverlayOf(opts.Instance, opts.Source)
	} else {
		err = d.chain.Push(location, opts.Digest, opts.Source)
	}
	if err != nil {
		return err
	}
	index, overlays, prefetching := d.chain.Top(), len(d.chain.Links()), d.chain.Prefetch(opts.Prefetch.count)
	if err := d.chain.OpenBases(); err != nil {
		return err
	}
	if len(d.chain.Links()) > overlays { // The base is an overlay too.
		prefetching = d.chain.Prefetch(opts.Prefetch.count)
	}
	if opts.Record != "" {
		if d.trace, err = newRecording(opts.Record, index, opts.Force, d.chain.Paths()); err != nil {
			return err
		}
	}
	if d.writes, err = openInstance(opts.Instance, index, location); err != nil {
		return err
	}
	if err := d.chain.Guard(cmp.Or(opts.Instance, os.TempDir()), opts.Instance != ""); err != nil {
		return err
	}
	for number, original := range d.chain.TopImages() {
		d.images = append(d.images, newImage(d, number, original, opts.ReadOnly))
	}
	d.prefetched = prefetching.Start(opts.report)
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
			return nil, atomicfile.InTempDir(err)
		}
		return writes, nil
	}
	return instance.Open(dir, index, lasting(location))
}

// Digest returns the overlay's digest.
func (d *Device) Digest() string { return format.DigestString(d.chain.Top().Digest) }

// Images returns the images in the overlay's order.
func (d *Device) Images() []*Image { return slices.Clone(d.images) }

// MountedAt says that the images are files in a folder. A commit or a clone of the
// instance then syncs those first, to get what the kernel has yet to write.
func (d *Device) MountedAt(folder string) error {
	folder, err := filepath.Abs(folder)
	if err != nil {
		return err
	}
	var paths []string
	for _, img := range d.images {
		paths = append(paths, filepath.Join(folder, img.Name()))
	}
	d.writes.MountedAs(paths)
	return nil
}

// Prefetched returns a channel that is closed once all that Prefetch asks for is
// here. That never happens if some of it cannot be had.
func (d *Device) Prefetched() <-chan struct{} { return d.prefetched }

// Stats is what starting early has cost.
type Stats struct {
	// Fetched is the bytes that came from the overlay's source, and not from the cache.
	Fetched int64 `json:"bytes_fetched"`
	// Misses is how often a segment was needed before it had arrived.
	Misses int64 `json:"demand_misses"`
	// Stalled is the seconds during which at least one miss was waiting, summed over the overlays of a chain.
	Stalled float64 `json:"stalled_seconds"`
	// FailedReads is how many reads returned an error before the device was told to stop.
	FailedReads int64 `json:"failed_reads"`
}

// Stats returns the counts so far. It works after Close too.
func (d *Device) Stats() Stats {
	stats := d.chain.Stats()
	return Stats{Fetched: stats.Fetched, Misses: stats.Misses, Stalled: stats.Stalled.Seconds(), FailedReads: d.failedReads.Load()}
}

// Close flushes the instance, writes the trace and frees everything. Reads that
// are waiting fail. Later calls return the same error.
func (d *Device) Close() error { return d.close() }

// release takes a device that is open in whole or in part.
func (d *Device) release() (err error) {
	d.stop()
	if d.writes != nil {
		err = d.writes.Close()
	}
	if d.trace != nil {
		err = errors.Join(err, d.trace.publish(d.images))
	}
	if d.chain != nil {
		d.chain.Close()
	}
	return err
}
