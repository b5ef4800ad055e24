package web

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// writePatience is how many stall timeouts a server has to answer a write. It may
// first have to move or hash gigabytes.
const writePatience = 8

// Guard is an http.RoundTripper that gives up on a stalled server, and whose
// errors are those of NetworkError and Stalled.
type Guard struct {
	transport *http.Transport
	limit     time.Duration
}

// Guard returns a Guard, which must be closed.
func (o Options) Guard() *Guard {
	if o.Proxy == nil && o.TLS == nil {
		return &Guard{sharedTransport(), o.StallTimeout}
	}
	return &Guard{o.Transport(), o.StallTimeout}
}

// Close frees the connections that no other Guard can use.
func (g *Guard) Close() {
	if g.transport != sharedTransport() {
		g.transport.CloseIdleConnections()
	}
}

// RoundTrip makes one attempt at a request.
func (g *Guard) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	w := &watch{ctx: ctx, cancel: cancel, limit: g.limit}
	if req.Method != http.MethodGet && req.Method != http.MethodHead {
		w.limit *= writePatience
	}
	w.timer = time.AfterFunc(w.limit, func() { cancel(Stalled(w.limit)) })
	req = req.WithContext(ctx)
	if req.Body != nil && req.Body != http.NoBody {
		req.Body = &sentBody{req.Body, w}
	}
	resp, err := g.transport.RoundTrip(req)
	w.answered.Store(true)
	w.timer.Stop()
	if err != nil {
		defer cancel(nil)
		return nil, w.explain(err)
	}
	resp.Body = &receivedBody{resp.Body, w}
	return resp, nil
}

// watch ends a request when its timer runs out.
type watch struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	limit    time.Duration
	timer    *time.Timer
	answered atomic.Bool
}

func (w *watch) explain(err error) error {
	if cause := context.Cause(w.ctx); cause != nil {
		return cause
	}
	return NetworkError(err)
}

// sentBody counts only the time between its reads, so its source may be slow.
type sentBody struct {
	io.ReadCloser
	*watch
}

func (b *sentBody) Read(p []byte) (int, error) {
	if b.answered.Load() {
		return b.ReadCloser.Read(p)
	}
	b.timer.Stop()
	defer b.timer.Reset(b.limit)
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.cancel(err) // The fault is not the network's.
	}
	return n, err
}

// receivedBody counts only the time in its reads, so its reader may be slow.
type receivedBody struct {
	io.ReadCloser
	*watch
}

func (b *receivedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.limit)
	n, err := b.ReadCloser.Read(p)
	b.timer.Stop()
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	return n, b.explain(err)
}

func (b *receivedBody) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}
