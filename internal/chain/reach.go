package chain

import (
	"context"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lazy"
)

const (
	// A commit may decode and fetch so many times what was written, or the least.
	decodeFactor, leastDecoded = 16, 128 << 20
	fetchFactor, leastFetched  = 1, 8 << 20

	// deltaLevels is how many of a chain's oldest overlays a commit may be coded
	// against. Otherwise a page that every commit changes would need them all decoded.
	deltaLevels = 4
)

// Reach is what of a chain a commit can look at in time that follows its writes.
// It is not safe for concurrent use.
type Reach struct {
	chain            *Chain
	depths           map[*lazy.Store]int // 0 is the newest
	decodes, fetches int64               // bytes left
	granted          map[format.Digest]bool
}

// Reach returns the reach of a commit of so many bytes.
func (c *Chain) Reach(written int64) *Reach {
	r := &Reach{
		chain: c, depths: map[*lazy.Store]int{}, granted: map[format.Digest]bool{},
		decodes: max(leastDecoded, decodeFactor*written), fetches: max(leastFetched, fetchFactor*written),
	}
	for depth, l := range c.levels {
		r.depths[l.store] = depth
	}
	return r
}

// obtainable reports whether a segment is on this machine, or may be fetched.
func (r *Reach) obtainable(l *level, number int) bool {
	segment := l.Index.Segments[number]
	granted, known := r.granted[segment.Digest]
	if !known {
		if granted = l.local || r.chain.cache.Has(segment.Digest); !granted && segment.Packed <= r.fetches {
			granted, r.fetches = true, r.fetches-segment.Packed
		}
		r.granted[segment.Digest] = granted
	}
	return granted
}

// Compare says how what was written over a range of one of TopImages may use the
// old bytes: whether they can be read, and whether a segment may also depend on them.
func (r *Reach) Compare(img *lazy.Image, start, end int64) (readable, lasting bool) {
	lasting = true
	for store, number := range img.Segments(start, end) {
		depth := r.depths[store]
		if !r.obtainable(r.chain.levels[depth], number) {
			return false, false
		}
		lasting = lasting && len(r.chain.levels)-depth <= deltaLevels
	}
	return true, lasting
}

// Chunks gives the wanted ones among the chunks that a commit may refer to, each with its xxhash and its
// offset in the image that has some digest: all of the bases' chunks, those of
// the segments that this machine has decoded before, and of as many more as it may.
func (r *Reach) Chunks(ctx context.Context, wanted func(hash uint64) bool, visit func(image format.Digest, off int64, hash uint64)) error {
	for _, l := range r.chain.levels {
		for number, segment := range l.Index.Segments {
			hints, ok := r.chain.cachedHints(l, number)
			if !ok && segment.Size <= r.decodes && r.obtainable(l, number) {
				var err error
				if hints, err = r.chain.takeHints(l, number); err != nil {
					return err
				}
				r.decodes -= segment.Size
			}
			for _, h := range hints {
				if int(h.Image) < len(l.Index.Images) && h.Off >= 0 && h.Off < l.Index.Images[h.Image].Size && wanted(h.Hash) && r.obtainable(l, number) {
					visit(l.Index.Images[h.Image].Digest, h.Off, h.Hash)
				}
			}
			if err := ctx.Err(); err != nil {
				return err
			}
		}
	}
	for number, want := range r.chain.wants {
		if err := r.chain.set.Chunks(ctx, number, r.chain.threads, func(off int64, hash uint64) {
			if wanted(hash) {
				visit(want.Digest, off, hash)
			}
		}); err != nil {
			return err
		}
	}
	return nil
}
