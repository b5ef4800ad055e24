package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// Shared is a source that keeps what it fetches, in order to pass it on, and so
// does its own prefetching. Its OpenRange is for a reader that is waiting.
type Shared interface {
	remote.Source
	// Digest is the only one that the overlay may have.
	Digest() format.Digest
	// Prefetch starts to fetch the file's first all bytes, and before the others its first hot.
	Prefetch(hot, all int64)
	// Await waits for a range, and does not hurry it.
	Await(ctx context.Context, off, length int64) error
	// Has reports whether a range can be read without waiting.
	Has(off, length int64) bool
	// Offer gives it checked bytes, from off on, that it need not fetch.
	Offer(off int64, r io.Reader)
	// Distrust says that a range failed its digest, and must come from elsewhere.
	Distrust(off, length int64)
}

// readSharedIndex is readIndex for a source that strangers may have filled.
func (o *Overlay) readSharedIndex(pin string) error {
	digest := o.shared.Digest()
	if err := format.CheckPin(pin, digest); err != nil {
		return fmt.Errorf("the torrent is for another overlay: %w", err)
	}
	err := o.readIndex(format.DigestString(digest))
	if errors.Is(err, format.ErrDamaged) {
		o.shared.Distrust(0, int64(len(o.head)))
	}
	if err == nil {
		o.offered = make(chan struct{})
		o.running.Go(o.offerCached)
	}
	return err
}

// sharedHeader is the header of a shared overlay, which its digest finds in the cache.
func (o *Overlay) sharedHeader() ([]byte, bool) {
	if o.shared == nil {
		return nil, false
	}
	digest := o.shared.Digest()
	digested, ok := o.cache.Get(digest)
	before := format.HeaderSize - len(digest)
	if !ok || len(digested) < before {
		return nil, false
	}
	return append(digested[:before], digest[:]...), true
}

// offerCached gives the source every run of the file that is in the cache.
func (o *Overlay) offerCached() {
	defer close(o.offered)
	run := &cachedRun{overlay: o, rest: o.head}
	o.shared.Offer(0, run)
	for segments := o.Index.Segments; run.next < len(segments) && o.life.Err() == nil; {
		run.rest, run.ended = nil, false
		if o.cache.Has(segments[run.next].Digest) {
			start := run.next
			o.shared.Offer(segments[start].Offset, run)
			run.next = max(run.next, start+1)
		} else {
			run.next++
		}
	}
}

// cachedRun reads segments up to the first that is not in the cache.
type cachedRun struct {
	overlay *Overlay
	rest    []byte
	next    int
	ended   bool
}

func (r *cachedRun) Read(p []byte) (int, error) {
	for o := r.overlay; len(r.rest) == 0; r.next++ {
		if r.ended || r.next == len(o.Index.Segments) || o.life.Err() != nil {
			return 0, io.EOF
		}
		packed, ok := o.cache.Get(o.Index.Segments[r.next].Digest)
		r.rest, r.ended = packed, !ok
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// streamShared is Stream for a shared source. It needs o.mu.
func (o *Overlay) streamShared(count int) {
	if count <= o.stream.limit || o.life.Err() != nil {
		return
	}
	o.stream.limit = count
	o.running.Go(func() {
		<-o.offered
		o.shared.Prefetch(o.endOf(o.Index.Hot), o.endOf(count))
	})
}

// endOf returns where the first count segments end. The notes go with the last,
// so that the swarm comes to hold the whole file.
func (o *Overlay) endOf(count int) int64 {
	if count >= len(o.Index.Segments) {
		return o.Index.FileSize()
	}
	return o.Index.Segments[count].Offset
}

func (o *Overlay) awaitShared(number int) error {
	segment := o.Index.Segments[number]
	if o.cache.Has(segment.Digest) {
		return nil
	}
	return o.shared.Await(o.life, segment.Offset, segment.Packed)
}

// demandShared makes one attempt at a blob.
func (o *Overlay) demandShared(blob format.Blob, name string) ([]byte, error) {
	if !o.shared.Has(blob.Offset, blob.Packed) {
		o.mu.Lock()
		over := o.miss()
		o.mu.Unlock()
		defer func() {
			o.mu.Lock()
			defer o.mu.Unlock()
			over()
		}()
	}
	body, err := o.shared.OpenRange(o.life, blob.Offset, blob.Packed)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	packed, err := blob.Read(body, name, nil)
	if err == nil {
		err = blob.Check(packed, name)
	}
	if err != nil {
		o.shared.Distrust(blob.Offset, blob.Packed)
		return nil, o.Named(err)
	}
	o.cache.Put(blob.Digest, packed)
	return packed, nil
}
