package fetch

import (
	"context"
	"io"
	"time"

	"ovc.example/ovc/internal/format"
)

// transfer is one attempt at one segment, which may take several requests.
type transfer struct {
	number           int
	segment          format.Segment
	packed           []byte
	claimed, arrived int64 // bytes asked for, from the start on, and bytes here
	ended            bool
	err              error
}

// span is the part of a transfer that one request brings.
type span struct {
	*transfer
	start, end int64 // in the segment
}

func (t *transfer) unclaimed() int64 { return t.segment.Packed - t.claimed }

func (t *transfer) claim(most int64) span {
	start := t.claimed
	t.claimed += min(most, t.unclaimed())
	return span{t, start, t.claimed}
}

// begin, forget, end and request need o.mu.

func (o *Overlay) begin(number int) *transfer {
	segment := o.Index.Segments[number]
	t := &transfer{number: number, segment: segment, packed: make([]byte, segment.Packed)}
	o.transfers[number] = t
	o.held += segment.Packed
	if segment.Packed == 0 { // No request would ever end it.
		o.end(t, o.check(t))
	}
	return t
}

func (o *Overlay) forget(t *transfer) {
	delete(o.transfers, t.number)
	o.held -= t.segment.Packed
}

func (o *Overlay) end(t *transfer, err error) {
	if !t.ended {
		t.ended, t.err = true, err
		o.changed.Broadcast()
	}
}

// request fetches spans that follow each other in the file.
func (o *Overlay) request(spans []span) {
	fail := func(err error) {
		o.stream.paused = true
		o.changed.Broadcast()
		for _, s := range spans {
			if s.arrived < s.segment.Packed {
				o.end(s.transfer, err)
			}
		}
	}
	if o.life.Err() != nil {
		fail(context.Cause(o.life))
		return
	}
	first, last := spans[0], spans[len(spans)-1]
	off := first.segment.Offset + first.start
	length := last.segment.Offset + last.end - off
	o.link.asked(length, time.Now())
	o.running.Go(func() {
		received, err := o.receive(spans, off, length)
		if err != nil {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.link.outstanding -= length - received
			fail(err)
		}
	})
}

func (o *Overlay) receive(spans []span, off, length int64) (received int64, err error) {
	asked := time.Now()
	body, err := o.source.OpenRange(o.life, off, length)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	for _, s := range spans {
		for rest := s.packed[s.start:s.end]; len(rest) > 0; {
			n, err := io.ReadAtLeast(body, rest, 1)
			if err != nil {
				return received, err
			}
			o.mu.Lock()
			if received == 0 {
				o.link.answered(time.Since(asked))
			}
			o.link.received(int64(n), time.Now())
			s.arrived += int64(n)
			if s.arrived == s.segment.Packed {
				o.running.Go(func() { o.deliver(s.transfer) })
			}
			o.stream.paused = false
			o.pump()
			o.mu.Unlock()
			rest, received = rest[n:], received+int64(n)
		}
	}
	return received, nil
}

// deliver ends a transfer that has all its bytes.
func (o *Overlay) deliver(t *transfer) {
	err := o.check(t)
	o.mu.Lock()
	o.end(t, err)
	o.mu.Unlock()
	if err == nil {
		o.cache.Put(t.segment.Digest, t.packed)
	}
}

func (o *Overlay) check(t *transfer) error {
	if err := t.segment.Check(t.packed, format.SegmentName(t.number)); err != nil {
		return o.Named(err)
	}
	return nil
}
