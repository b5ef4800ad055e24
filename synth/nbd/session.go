package nbd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	readBuffer = 32 << 10

	// slowCall is a device call long enough to be worth a goroutine.
	slowCall = 250 * time.Microsecond
	// slowSpell is how many requests get their own goroutine after a slow call.
	slowSpell = 32
)

// session is a connection after its handshake.
//
// A warm read costs less than waking a goroutine does, so the goroutine that
// reads a request normally serves it too. Should the device keep it, a watchdog
// passes the reading on to a new goroutine. For a while after any slow call,
// each request gets a goroutine from the start.
type session struct {
	terms
	server *server
	end    context.CancelCauseFunc
	budget *budget
	in     *bufio.Reader // belongs to the one goroutine that is reading
	out    *replyWriter

	running   sync.WaitGroup
	watchdog  *watchdog
	spell     atomic.Int32 // requests left to start in their own goroutines
	receiving stopwatch    // runs while a piece of a write is awaited
}

func newSession(s *server, agreed terms, end context.CancelCauseFunc) *session {
	return &session{
		terms:  agreed,
		server: s,
		end:    end,
		budget: newBudget(sessionPieces),
		in:     bufio.NewReaderSize(agreed.conn, readBuffer),
		out:    newReplyWriter(agreed.conn, end),
	}
}

// run returns when the client has left and all its requests are finished.
func (s *session) run(ctx context.Context) {
	s.watchdog = newWatchdog(func() {
		s.spell.Store(slowSpell)
		s.read(ctx)
	})
	go s.endIfHoarding(ctx)
	s.running.Add(1)
	s.read(ctx)
	s.running.Wait()
}

// read serves requests until there are no more, or the watchdog has replaced it.
// The role of reader holds one count of s.running, whichever goroutine has it.
func (s *session) read(ctx context.Context) {
	for {
		r, err := s.receive(ctx)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				s.end(err)
			}
			s.out.flush()
			s.running.Done()
			return
		}
		if s.spell.Load() > 0 {
			s.spell.Add(-1)
			s.running.Go(func() {
				s.finish(r, s.timedExecute(r))
				s.out.flush()
			})
		} else if replaced := s.serveInline(r); replaced {
			return
		}
	}
}

func (s *session) serveInline(r request) (replaced bool) {
	s.running.Add(1)
	defer s.running.Done()
	call := s.watchdog.enter()
	result := s.timedExecute(r)
	replaced = s.watchdog.leave(call)
	s.finish(r, result)
	if replaced {
		s.out.flush()
	}
	return replaced
}

func (s *session) timedExecute(r request) errno {
	start := now()
	result := s.execute(r)
	if now()-start > slowCall {
		s.spell.Store(slowSpell)
	}
	return result
}

// receive returns the next request with its buffers, or io.EOF after the last.
// Replies pile up while requests are at hand, and go out before any wait.
func (s *session) receive(ctx context.Context) (request, error) {
	if s.in.Buffered() < requestSize {
		s.out.flush()
	}
	header, err := s.in.Peek(requestSize)
	if err != nil {
		return request{}, err
	}
	r, err := parseRequest(header)
	if err != nil {
		return r, err
	}
	if r.command == cmdDisconnect {
		return r, io.EOF
	}
	if _, err := s.in.Discard(requestSize); err != nil {
		return r, err
	}
	if r.data, err = s.allocate(ctx, r.payloadLength()); err != nil || r.command != cmdWrite {
		return r, err
	}
	if err := s.receivePayload(r.data); err != nil {
		s.release(r.data)
		return r, fmt.Errorf("receiving a write: %w", err)
	}
	return r, nil
}

func (s *session) receivePayload(data payload) error {
	if s.in.Buffered() < data.length() {
		s.out.flush()
	}
	defer s.receiving.stop()
	for _, part := range data {
		s.receiving.start()
		if _, err := io.ReadFull(s.in, part); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) allocate(ctx context.Context, length int) (payload, error) {
	pieces := piecesFor(length)
	if err := s.budget.take(ctx, pieces, s.out.flush); err != nil {
		return nil, err
	}
	if err := s.server.budget.take(ctx, pieces, s.out.flush); err != nil {
		s.budget.give(pieces)
		return nil, err
	}
	return newPayload(length), nil
}

func (s *session) release(data payload) {
	data.free()
	s.server.budget.give(len(data))
	s.budget.give(len(data))
}

// endIfHoarding ends a connection whose client has stopped in mid-transfer while
// others wait for buffers. A client that is merely paused is left alone.
func (s *session) endIfHoarding(ctx context.Context) {
	limit := s.server.stallLimit
	ticker := time.NewTicker(limit / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if s.server.budget.waiting.Load() > 0 && max(s.receiving.elapsed(), s.out.sending.elapsed()) > limit {
				s.end(errors.New("the client stalled while holding buffers that others need"))
			}
		}
	}
}
