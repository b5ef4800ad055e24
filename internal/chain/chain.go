// Package chain opens all that an overlay stands on: its ancestors, and the base
// images at the bottom.
package chain

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lazy"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/remote"
)

// Options are synth.Options, field for field.
type Options struct {
	Base, BaseMemory string
	BaseOptions      image.Options
	BaseMemoryFormat string
	FindBase         func(digest string) (bases.Found, error)
	Location         string
	Parents          []string
	Digest           string
	Remote           remote.Options
	CacheDir         string
	CacheSize        int64
	Force            bool
	Threads          int
	Progress         func(stage string, done, total int64)
}

// Chain is overlays, each of which makes images that those before it use as bases.
//
// It is opened in steps: New; Push or Under; OpenBases; Guard, Trust or Ready.
type Chain struct {
	opts    Options
	threads int
	cache   *cache.Cache
	finder  lineage.Finder

	levels  []*level      // the newest first
	extents int           // of all the levels' maps
	above   *format.Index // an overlay that the caller reads itself, or nil
	// passedOver is about a missing parent, in whose place the given bases are tried.
	passedOver error
	// spared counts the extents of a parent that the given bases stand in for. Other readers open it.
	spared int
	wants  []format.Identity
	set    *bases.Set
	// images has the bases and what each level makes.
	images map[format.Digest]image.Image

	life    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

type level struct {
	lineage.Link
	local bool
	// unpinned says that no digest leads to it: it was given in the place of a base.
	unpinned bool
	store    *lazy.Store
	images   []*lazy.Image
	homes    func() format.Places
}

// New returns an empty chain. Its reads stop waiting when ctx ends.
func New(ctx context.Context, opts Options) *Chain {
	c := &Chain{opts: opts, threads: pipeline.Threads(opts.Threads), cache: cache.Open(opts.CacheDir, cmp.Or(opts.CacheSize, cache.DefaultLimit))}
	c.finder = lineage.Finder{Fetch: fetch.Options{Remote: opts.Remote, Cache: c.cache}, Named: slices.Concat(opts.Parents, c.baseOverlays())}
	c.life, c.stop = context.WithCancel(ctx)
	return c
}

// NamesOverlay reports whether a base that a user gave is an overlay and not an image.
func NamesOverlay(base string, opts image.Options) bool {
	path, local := remote.Path(base)
	return !local || opts.Format == "" && format.IsOverlay(path)
}

// baseOverlays returns the bases that were given as overlays.
func (c *Chain) baseOverlays() (locations []string) {
	if NamesOverlay(c.opts.Base, c.opts.BaseOptions) {
		locations = append(locations, c.opts.Base)
	}
	if NamesOverlay(c.opts.BaseMemory, image.Options{Format: c.opts.BaseMemoryFormat}) {
		locations = append(locations, c.opts.BaseMemory)
	}
	return slices.Compact(locations)
}

// Push opens the overlay at a location, and its ancestors. A source that is not
// nil supplies that one overlay, in place of remote.Open.
func (c *Chain) Push(location, digest string, source fetch.Opener) error {
	overlay, err := fetch.Open(c.life, location, fetch.Options{Remote: c.opts.Remote, Digest: digest, Cache: c.cache, Source: source})
	if err != nil {
		return err
	}
	added := c.add(lineage.Link{Overlay: overlay, Location: location})
	added.local = added.local && source == nil
	return c.pushAncestors(location, overlay.Index)
}

// Under opens the ancestors of an overlay that the caller reads itself, and that lies at Options.Location.
func (c *Chain) Under(index *format.Index) error {
	c.above = index
	return c.pushAncestors(c.opts.Location, index)
}

func (c *Chain) add(link lineage.Link) *level {
	l := &level{Link: link, homes: sync.OnceValue(func() format.Places { return format.PlacesOf(link.Index.Images, format.Stored) })}
	_, l.local = remote.Path(link.Location)
	c.levels, c.extents = append(c.levels, l), c.extents+extentsOf(link.Index)
	return l
}

func (c *Chain) pushAncestors(location string, index *format.Index) error {
	for depth := 0; index.Parent != nil; depth++ {
		if depth == lineage.MaxDepth {
			return lineage.ErrTooDeep
		}
		parent, err := c.finder.Open(c.life, location, *index.Parent)
		// A host that has the images of a published base needs no overlay of them.
		if !index.Snapshot() && c.givenAsImages(index.Bases) {
			if lineage.IsMissing(err) {
				c.passedOver = err
				return nil
			}
			if err == nil && len(parent.Index.Bases) == 0 {
				c.spared += extentsOf(parent.Index)
				parent.Close()
				return nil
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", cmp.Or(remote.Redact(location), "the overlay"), err)
		}
		if c.add(parent); c.extents > MaxExtents {
			return tooManyExtents()
		}
		location, index = parent.Location, parent.Index
	}
	return nil
}

// Top returns the index of the overlay that was pushed first.
func (c *Chain) Top() *format.Index { return c.levels[0].Index }

// Links returns the overlays, the newest first.
func (c *Chain) Links() (links []lineage.Link) {
	for _, l := range c.levels {
		links = append(links, l.Link)
	}
	return links
}

// Paths lists every file that the chain is read from, or was said to be.
func (c *Chain) Paths() []string {
	paths := slices.Concat([]string{c.opts.Base, c.opts.BaseMemory}, c.opts.Parents)
	for _, l := range c.levels {
		if path, local := remote.Path(l.Location); local {
			paths = append(paths, path)
		}
	}
	if c.set != nil {
		paths = append(paths, c.set.Paths()...)
	}
	return paths
}

// Stats sums the cost of fetching. It works after Close too.
func (c *Chain) Stats() (sum fetch.Stats) {
	for _, l := range c.levels {
		stats := l.Stats()
		sum.Fetched, sum.Misses, sum.Stalled = sum.Fetched+stats.Fetched, sum.Misses+stats.Misses, sum.Stalled+stats.Stalled
	}
	return sum
}

// Close frees all that is open.
func (c *Chain) Close() {
	c.stop()
	c.running.Wait()
	for _, l := range c.levels {
		l.Close()
		if l.store != nil {
			l.store.Close()
		}
	}
	if c.set != nil {
		c.set.Close()
	}
}
