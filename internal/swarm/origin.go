package swarm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// originPause is how long an origin that has failed is left alone.
const originPause = time.Second

// errOtherOverlay is in the chain of the error for an origin that is not what the torrent describes.
var errOtherOverlay = errors.New("the torrent is for another overlay")

// origin is where the overlay lies. It is opened again after it has failed.
type origin struct {
	fetched atomic.Int64

	turn   chan struct{} // is full while source is being opened or closed
	source remote.Source

	// The member's lock guards the rest.
	open      func() (remote.Source, error)
	err       error // of the last attempt
	retryAt   time.Time
	took      time.Duration // the last piece
	fetching  int
	busySince time.Time // without an answer
}

type originFetch struct {
	began  time.Time
	cancel context.CancelFunc
}

func (o *origin) usable(now time.Time) bool { return o.open != nil && !now.Before(o.retryAt) }

func (o *origin) close() {
	o.turn <- struct{}{}
	defer func() { <-o.turn }()
	if o.source != nil {
		_ = o.source.Close() // It was only read.
		o.source = nil
	}
}

// openOrigin refuses an overlay that is not the torrent's.
func (m *Member) openOrigin(location string, opts remote.Options) (remote.Source, error) {
	ctx, t := m.life, m.Torrent()
	source, err := m.opts.originOpener(ctx, location, opts)
	if err != nil {
		return nil, err
	}
	header := make([]byte, min(format.HeaderSize, source.Size()))
	if _, err = readRange(ctx, source, header, 0); err == nil {
		const advice = "use the torrent that ovc seed writes for it"
		switch claim, ok := format.Peek(header); {
		case !ok:
			err = fmt.Errorf("%s is not an overlay; check the address", remote.Redact(location))
		case claim.Digest != t.digest:
			err = fmt.Errorf("%w: it is for %s, and %s is %s; %s", errOtherOverlay, t.Digest(), remote.Redact(location), format.DigestString(claim.Digest), advice)
		case source.Size() != t.info.Length:
			err = fmt.Errorf("%w: it is for %d bytes, and %s has %d; %s", errOtherOverlay, t.info.Length, remote.Redact(location), source.Size(), advice)
		}
	}
	if err != nil {
		return nil, errors.Join(err, source.Close())
	}
	return source, nil
}

// readRange fills data, and returns when its first byte came.
func readRange(ctx context.Context, source remote.Source, data []byte, off int64) (answered time.Time, err error) {
	body, err := source.OpenRange(ctx, off, int64(len(data)))
	if err != nil {
		return answered, err
	}
	defer body.Close()
	n, err := io.ReadAtLeast(body, data, min(1, len(data)))
	if answered = time.Now(); err == nil {
		_, err = io.ReadFull(body, data[n:])
	}
	return answered, err
}

// reachOrigin returns the open origin, once Open has said where that is.
func (m *Member) reachOrigin() (_ remote.Source, err error) {
	o := &m.origin
	o.turn <- struct{}{}
	defer func() { <-o.turn }()
	if o.source == nil {
		o.source, err = o.open()
	}
	return o.source, err
}

// startFetch gets a piece from the origin. It needs m.mu.
func (m *Member) startFetch(number int) {
	ctx, cancel := context.WithCancel(m.life)
	fetch := &originFetch{time.Now(), cancel}
	m.pieces[number].fetch = fetch
	if m.origin.fetching++; m.origin.fetching == 1 {
		m.origin.busySince = fetch.began
	}
	m.running.Go(func() {
		defer cancel()
		off, length := m.store.extent(number)
		data := make([]byte, length)
		var answered time.Time
		source, err := m.reachOrigin()
		if err == nil {
			answered, err = readRange(ctx, source, data, off)
		}
		if err == nil {
			m.origin.fetched.Add(length)
			m.fetched(number, fetch, answered)
			m.keep(number, data)
		} else if ctx.Err() == nil {
			m.originFailed(err)
		}
		m.update(func() {
			if m.origin.fetching--; m.pieces[number].fetch == fetch {
				m.release(number)
			}
		})
	})
}

func (m *Member) fetched(number int, fetch *originFetch, answered time.Time) {
	m.update(func() {
		now := time.Now()
		m.origin.err, m.origin.took, m.origin.busySince = nil, now.Sub(fetch.began), now
		// A distant origin is slow to answer, and a full one slow to finish.
		m.firstRoom.adapt(now.Sub(answered))
		if p := &m.pieces[number]; p.from != nil && p.alone { // The origin has overtaken it.
			m.shun(p.from, now)
		}
	})
}

// keep stores a piece that did not come from a peer, and shares it.
func (m *Member) keep(number int, data []byte) {
	if err := m.store.put(number, data); err != nil {
		m.failStore(err)
		return
	}
	m.update(func() {
		if m.store.has(number) {
			m.settle(number)
			m.showEngine(number)
		}
	})
}

// originFailed reports the first failure of an outage, and the first sight in it of another overlay.
func (m *Member) originFailed(err error) {
	if errors.Is(err, remote.ErrChanged) { // The same overlay may have been published again.
		m.origin.close()
	}
	var known bool
	other := errors.Is(err, errOtherOverlay)
	m.update(func() {
		known = m.origin.err != nil && (!other || errors.Is(m.origin.err, errOtherOverlay))
		m.origin.err, m.origin.retryAt = err, time.Now().Add(min(originPause, m.opts.Patience))
	})
	switch {
	case known:
	case other:
		m.report(fmt.Errorf("WARNING: the overlay in use is not the one at its origin, and now comes from peers alone: %w", err))
	default:
		m.report(fmt.Errorf("relying on peers, since the origin fails: %w", err))
	}
}
