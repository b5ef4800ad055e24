package swarm

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

func TestAnotherOverlayThatShowsLateIsReported(t *testing.T) {
	for _, delay := range []time.Duration{2 * DefaultPatience, 0} { // The origin is slow, or down at first.
		inWorld(t, 0, smallOverlay, func(w *world) {
			other, index := noiseOverlay(w.t, 2, 0, smallOverlay...)
			holder := w.holding(w.file)
			n := w.join(holder)
			open := n.opts.originOpener
			n.opts.originOpener = func(ctx context.Context, location string, opts remote.Options) (remote.Source, error) {
				time.Sleep(delay)
				return open(ctx, location, opts)
			}
			w.origin.content.Store(nil)
			must(w.t, n.open(fetch.Options{}))
			if n.hasReported("has not answered") != (delay > 0) {
				w.t.Errorf("after a delay of %v, the reports are %q", delay, n.reported)
			}
			w.origin.content.Store(&other)
			time.Sleep(2 * DefaultPatience)
			if delay > 0 && !n.hasReported("WARNING") {
				w.t.Errorf("the late answer gave the reports %q", n.reported)
			}
			must(w.t, n.get(0))
			holder.Close()
			wantError(w.t, n.get(4), "the torrent is for another overlay")
			if !n.hasReported("WARNING") || !n.hasReported(format.DigestString(index.Digest)) || n.Stats().FromOrigin != 0 {
				w.t.Errorf("the bytes came as %+v, with the reports %q", n.Stats(), n.reported)
			}
		})
	}
}

// unbuffered is a connection whose writes wait for the reader.
type unbuffered struct {
	net.Conn
	at net.Addr
}

func (u unbuffered) LocalAddr() net.Addr  { return u.at }
func (u unbuffered) RemoteAddr() net.Addr { return u.at }

func TestAPeerThatRequestsAndNeverReadsIsDropped(t *testing.T) {
	for _, reads := range []bool{false, true} {
		inWorld(t, 0, smallOverlay, func(w *world) {
			door := w.seed().listener.(*listener)
			near, far := net.Pipe()
			defer near.Close()
			door.conns <- unbuffered{far, door.Addr()}
			_, err := near.Write(w.greeting())
			must(w.t, err)
			_, err = io.ReadFull(near, make([]byte, handshakeSize))
			must(w.t, err)
			if reads {
				go func() { _, _ = io.Copy(io.Discard, near) }()
			}
			sent := 0
			for ; err == nil && sent < maxUnanswered+maxRequests; sent++ {
				if _, err = near.Write(request(0, sent, 1)); sent%100 == 0 {
					time.Sleep(time.Millisecond)
				}
			}
			if (err == nil) != reads || sent < maxUnanswered {
				w.t.Errorf("reading %v: got %v after %d requests", reads, err, sent)
			}
		})
	}
}

func TestPeersThatNeverGiveATurnCannotHoldAReadForEver(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		n := w.join()
		must(w.t, n.get(0))
		w.origin.content.Store(nil)
		for range 8 {
			conn := w.greet(n, slices.Concat(message(pp.Extended, []byte("\x00d1:md9:ovc_swarmi1eee")), message(pp.HaveAll)))
			go func() { _, _ = io.Copy(io.Discard, conn) }()
			go func() {
				for err := error(nil); err == nil; time.Sleep(time.Minute) {
					_, err = conn.Write(encodeNumber(0)) // It keeps the connection alive.
				}
			}()
		}
		time.Sleep(time.Second)
		began := time.Now()
		wantError(w.t, n.await(w.t.Context(), w.index.FileSize()-1, 1, true), "no peer has supplied")
		if took := time.Since(began); took < 10*DefaultPatience || took > 10*DefaultPatience+time.Second {
			w.t.Errorf("the read failed after %v", took)
		}
	})
}

func TestABanSparesThePeerWhoseIDWasTaken(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		honest, liar := w.holding(w.file), w.holding(w.file)
		tamper := func(data []byte) error {
			copy(data, bytes.ReplaceAll(data, liar.id[:], honest.id[:]))
			return faults["sends wrong bytes"](data)
		}
		liar.host.tamper.Store(&tamper)
		w.origin.content.Store(nil)
		n := w.join(liar)
		wantError(w.t, n.get(0), "no peer has supplied")
		// The liar has been dialled again meanwhile, and refused.
		if blamed := strings.Count(strings.Join(n.reported, "\n"), "sent wrong bytes"); blamed != 1 {
			w.t.Errorf("the reports are %q", n.reported)
		}
		honest.running.Go(func() { honest.keepConnected(n.host.address()) })
		must(w.t, n.read(0))
	})
}
