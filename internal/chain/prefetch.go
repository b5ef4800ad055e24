package chain

import (
	"time"

	"ovc.example/ovc/internal/format"
)

// prefetchRangeTime is about how long a miss may have to share the link.
const prefetchRangeTime = 30 * time.Millisecond

// Prefetching brings segments before they are read, from one overlay at a time.
type Prefetching struct {
	chain *Chain
	steps []step
}

// step takes an overlay up to a number of segments.
type step struct {
	*level
	count int
}

// Prefetch starts to fetch as many leading segments of each overlay as count says:
// first what profiles asked for, and then the rest, the newest overlay first. It may
// come before the images are readable, so that the link works while the base is checked.
func (c *Chain) Prefetch(count func(index *format.Index, local bool) int) *Prefetching {
	var hot, rest []step
	for _, l := range c.levels {
		all := count(l.Index, l.local)
		if first := min(all, l.Index.Hot); first > 0 && len(c.levels) > 1 {
			hot = append(hot, step{l, first})
		}
		rest = append(rest, step{l, all})
	}
	p := &Prefetching{chain: c, steps: append(hot, rest...)}
	p.steps[0].Stream(p.steps[0].count, prefetchRangeTime)
	return p
}

// Start decodes what arrives, and tells report of failures. The channel is closed
// once all is here, which never happens if some of it cannot be had.
func (p *Prefetching) Start(report func(error)) <-chan struct{} {
	done := make(chan struct{})
	p.chain.running.Go(func() {
		complete := true
		for _, s := range p.steps {
			s.Stream(s.count, prefetchRangeTime)
			complete = s.store.Prefetch(s.count, report) && complete
		}
		if complete {
			close(done)
		}
	})
	return done
}
