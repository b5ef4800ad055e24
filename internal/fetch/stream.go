package fetch

import (
	"context"
	"time"
)

// maxHeld bounds how far the stream runs ahead of whoever takes its segments.
const maxHeld = 24 << 20

// stream is the fetching that nobody waits for yet.
//
// Bytes that were asked for take up the link whether or not they are read, since
// the kernel goes on receiving them. So the stream makes way by asking for
// little at a time, and only when the link is about to fall idle.
type stream struct {
	next, limit int // segments
	rangeTime   time.Duration
	// paused is set by a failed request, and cleared by any byte that arrives.
	paused bool
}

// Stream starts to fetch the first count segments in order, with requests that
// take about rangeTime each. The caller takes them in order, with Await and Get.
func (o *Overlay) Stream(count int, rangeTime time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.shared != nil {
		o.streamShared(count)
		return
	}
	o.stream.limit, o.stream.rangeTime = count, rangeTime
	o.pump()
}

// Await waits until the stream has done what it will for one of its segments:
// brought it, found it in the cache, or failed. It hurries nothing.
func (o *Overlay) Await(number int) error {
	if o.shared != nil {
		return o.awaitShared(number)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.life.Err() == nil {
		t := o.transfers[number]
		if o.stream.paused || t != nil && t.ended || t == nil && (o.asked[number] || o.stream.next > number) {
			return nil
		}
		o.changed.Wait()
	}
	return context.Cause(o.life)
}

// pump makes the requests that keep the link busy. It needs o.mu.
func (o *Overlay) pump() {
	before := o.stream.next
	for !o.stream.paused && o.link.outstanding < o.link.window() {
		spans := o.claim(o.link.rangeSize(o.stream.rangeTime))
		if len(spans) == 0 {
			break
		}
		o.request(spans)
	}
	if o.stream.next != before {
		o.changed.Broadcast()
	}
}

// claim returns the stream's next range, of at most room bytes.
func (o *Overlay) claim(room int64) (spans []span) {
	for s := &o.stream; s.next < s.limit && room > 0; {
		t := o.transfers[s.next]
		if t == nil && !o.asked[s.next] && !o.cache.Has(o.Index.Segments[s.next].Digest) {
			if o.held >= maxHeld {
				break
			}
			t = o.begin(s.next)
		}
		if t == nil || t.ended || t.unclaimed() == 0 {
			if len(spans) > 0 {
				break // A range has no gaps.
			}
			s.next++
			continue
		}
		part := t.claim(room)
		spans, room = append(spans, part), room-(part.end-part.start)
		if t.unclaimed() == 0 {
			s.next++
		}
	}
	return spans
}
