package swarm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// Open is a fetch.Opener for the torrent's overlay, whose origin is at location.
// It refuses an origin that has another overlay, and does without one that fails.
// One that answers too late to be refused is reported, and never read.
// The source lasts as long as the member.
func (m *Member) Open(ctx context.Context, location string, opts remote.Options) (remote.Source, error) {
	verdict, returned := make(chan error), make(chan struct{})
	defer close(returned)
	m.update(func() {
		if m.origin.open != nil || m.life.Err() != nil {
			close(verdict)
			return
		}
		m.origin.open = func() (remote.Source, error) { return m.openOrigin(location, opts) }
		m.running.Go(func() {
			_, err := m.reachOrigin()
			if err != nil && !errors.Is(err, errOtherOverlay) {
				m.originFailed(err)
				err = nil
			}
			select {
			case verdict <- err:
			case <-returned:
				if err != nil {
					m.originFailed(err)
				}
			}
		})
	})
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case err := <-verdict:
		if err = cmp.Or(err, context.Cause(m.life)); err != nil {
			return nil, err
		}
	case <-time.After(m.opts.Patience):
		m.report(fmt.Errorf("%s has not answered in %v; starting the torrent's overlay, %s, without knowing that it is the one there",
			remote.Redact(location), m.opts.Patience, m.Torrent().Digest()))
	}
	return source{m}, nil
}

// source is the member as fetch sees it.
type source struct{ m *Member }

var _ fetch.Shared = source{}

func (s source) Size() int64           { return s.m.store.info.Length }
func (s source) Digest() format.Digest { return s.m.store.digest }
func (s source) Close() error          { return nil }

func (s source) Fetched() int64 {
	stats := s.m.Stats()
	return stats.FromOrigin + stats.FromPeers
}

func (s source) OpenRange(ctx context.Context, off, length int64) (io.ReadCloser, error) {
	if off < 0 || length < 0 || off > s.Size()-length {
		return nil, fmt.Errorf("the %d bytes at %d are not within the overlay's %d", length, off, s.Size())
	}
	if err := s.m.await(ctx, off, length, true); err != nil {
		return nil, err
	}
	return io.NopCloser(io.NewSectionReader(s.m.store.file, off, length)), nil
}

func (s source) Await(ctx context.Context, off, length int64) error {
	return s.m.await(ctx, off, length, false)
}

func (s source) Has(off, length int64) bool {
	first, after := s.m.store.covering(off, length)
	for first < after && s.m.store.has(first) {
		first++
	}
	return first == after
}

func (s source) Prefetch(hot, all int64) {
	m := s.m
	m.update(func() {
		_, m.hot = m.store.covering(0, hot)
		_, after := m.store.covering(0, all)
		m.limit = max(m.limit, after)
	})
}

func (s source) Offer(off int64, r io.Reader) {
	store := s.m.store
	number := int((off + store.info.PieceSize - 1) / store.info.PieceSize)
	if _, err := io.CopyN(io.Discard, r, int64(number)*store.info.PieceSize-off); err != nil {
		return
	}
	buffer := make([]byte, store.info.PieceSize)
	for ; number < store.count(); number++ {
		_, length := store.extent(number)
		if _, err := io.ReadFull(r, buffer[:length]); err != nil {
			return
		}
		s.m.keep(number, buffer[:length])
	}
}

// Distrust first suspects what the origin sent without the torrent's hash, which
// peers may have right. Otherwise the hashes have let wrong bytes through, and
// only the origin will do.
func (s source) Distrust(off, length int64) {
	m := s.m
	m.update(func() {
		first, after := m.store.covering(off, length)
		var suspects []int
		for number := first; number < after; number++ {
			if m.store.state(number) == unshared && !m.pieces[number].doubted {
				suspects = append(suspects, number)
			}
		}
		for _, number := range suspects {
			m.forget(number, open)
		}
		for number := first; number < after && suspects == nil; number++ {
			m.forget(number, barred)
		}
	})
}

// forget needs m.mu.
func (m *Member) forget(number int, state int32) {
	m.store.reset(number, state)
	m.unask(number)
	m.pieces[number].doubted, m.head = state == open, min(m.head, number)
	m.showEngine(number)
}

// await waits for a range. A miss goes before prefetching, and fails once the
// origin has failed and nothing has come for a long time.
func (m *Member) await(ctx context.Context, off, length int64, miss bool) error {
	wake := func() { m.update(m.arrived.Broadcast) }
	defer context.AfterFunc(ctx, wake)()
	defer m.untilClosed(wake)()
	m.mu.Lock()
	defer m.mu.Unlock()
	if miss {
		defer m.miss(m.store.covering(off, length))()
	}
	for began := time.Now(); !(source{m}).Has(off, length); m.arrived.Wait() {
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case m.life.Err() != nil:
			return context.Cause(m.life)
		case m.storeErr != nil && miss:
			err := m.storeErr
			m.storeErr = nil // There may be room by the next attempt.
			return err
		case miss && m.origin.err != nil && m.hopeless(began):
			return fmt.Errorf("no peer has supplied the overlay's bytes at %d, and the origin fails: %w", off, m.origin.err)
		}
	}
	return nil
}

// miss marks pieces as waited for, until the returned function is called. Both need m.mu.
func (m *Member) miss(first, after int) (over func()) {
	for number := first; number < after; number++ {
		m.missed[number]++
	}
	m.replan()
	return func() {
		for number := first; number < after; number++ {
			if m.missed[number]--; m.missed[number] == 0 {
				delete(m.missed, number)
			}
		}
	}
}
