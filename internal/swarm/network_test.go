package swarm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"ovc.example/ovc/remote"
)

// The network of these tests is in memory, so that they run on the clock of
// package synctest: a minute's wait costs nothing, and load changes no outcome.

const (
	packetSize = 8 << 10
	latency    = 500 * time.Microsecond
)

// line is one direction of a host's link.
type line struct {
	mu   sync.Mutex
	free time.Time
	sent atomic.Int64
}

func (l *line) reserve(d time.Duration) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.free = time.Now().Add(max(0, time.Until(l.free)) + d)
	return time.Until(l.free)
}

type lan struct {
	bitsPerSecond float64

	mu        sync.Mutex
	listeners map[string]*listener
	hosts     byte
	ports     uint16
}

// dials counts the attempts to connect.
func (l *lan) dials() uint16 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ports
}

// host is a network for one member.
type host struct {
	*lan
	ip       netip.Addr
	up, down line
	// tamper, if not nil, sees each of its writes first, and may change it, wait or fail.
	tamper atomic.Pointer[func([]byte) error]
}

func (l *lan) newHost() *host {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hosts++
	return &host{lan: l, ip: netip.AddrFrom4([4]byte{127, 0, 1, l.hosts})}
}

func (h *host) address() string { return netip.AddrPortFrom(h.ip, 6881).String() }

// carry takes as long as a packet needs from h to another host.
func (h *host) carry(to *host, size int) {
	d := time.Duration(float64(size) * 8 / h.bitsPerSecond * float64(time.Second))
	time.Sleep(latency + max(h.up.reserve(d), to.down.reserve(d)))
	h.up.sent.Add(int64(size))
}

type listener struct {
	host   *host
	conns  chan net.Conn
	closed context.Context
	close  func()
}

func (h *host) listen(string) (net.Listener, error) {
	l := &listener{host: h, conns: make(chan net.Conn)}
	l.closed, l.close = context.WithCancel(context.Background())
	h.mu.Lock()
	defer h.mu.Unlock()
	h.listeners[h.address()] = l
	return l, nil
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.close()
	return nil
}

func (l *listener) Addr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(l.host.address()))
}

var errRefused = errors.New("connection refused")

func (h *host) dial(_ context.Context, address string) (net.Conn, error) {
	h.mu.Lock()
	l := h.listeners[address]
	h.ports++
	own := net.TCPAddrFromAddrPort(netip.AddrPortFrom(h.ip, 10000+h.ports))
	h.mu.Unlock()
	if l == nil {
		return nil, errRefused
	}
	near, far := newEnd(h, own, l.Addr()), newEnd(l.host, l.Addr(), own)
	near.other, far.other = far, near
	select {
	case l.conns <- far:
		go near.send()
		go far.send()
		return near, nil
	case <-l.closed.Done():
		return nil, errRefused
	}
}

// end is one end of a connection. Its writes never wait, as with a large socket buffer.
type end struct {
	host          *host
	other         *end
	local, remote net.Addr
	unsent        chan []byte
	in            *io.PipeReader
	arriving      *io.PipeWriter
	closed        context.Context
	close         func()
}

func newEnd(h *host, local, remote net.Addr) *end {
	e := &end{host: h, local: local, remote: remote, unsent: make(chan []byte, 512)}
	e.in, e.arriving = io.Pipe()
	e.closed, e.close = context.WithCancel(context.Background())
	return e
}

func (e *end) send() {
	defer e.other.arriving.Close()
	for {
		var data []byte
		select {
		case data = <-e.unsent:
		case <-e.closed.Done():
			if len(e.unsent) == 0 {
				return
			}
		}
		if tamper := e.host.tamper.Load(); tamper != nil && (*tamper)(data) != nil {
			return
		}
		for ; len(data) > 0; data = data[min(len(data), packetSize):] {
			packet := data[:min(len(data), packetSize)]
			e.host.carry(e.other.host, len(packet))
			if _, err := e.other.arriving.Write(packet); err != nil {
				return
			}
		}
	}
}

func (e *end) Write(p []byte) (int, error) {
	select {
	case e.unsent <- bytes.Clone(p):
		return len(p), e.closed.Err()
	case <-e.closed.Done():
		return 0, net.ErrClosed
	}
}

func (e *end) Close() error {
	e.close()
	return e.in.Close()
}

func (e *end) Read(p []byte) (int, error)       { return e.in.Read(p) }
func (e *end) LocalAddr() net.Addr              { return e.local }
func (e *end) RemoteAddr() net.Addr             { return e.remote }
func (e *end) SetDeadline(time.Time) error      { return nil }
func (e *end) SetReadDeadline(time.Time) error  { return nil }
func (e *end) SetWriteDeadline(time.Time) error { return nil }

// server is an origin on the network. With no content it is down.
type server struct {
	*host
	content atomic.Pointer[[]byte]
}

// opener is remote.Open for a member on the given host.
func (s *server) opener(client *host) func(context.Context, string, remote.Options) (remote.Source, error) {
	return func(context.Context, string, remote.Options) (remote.Source, error) {
		content := s.content.Load()
		if content == nil {
			return nil, errRefused
		}
		return served{s, client, int64(len(*content))}, nil
	}
}

type served struct {
	server *server
	client *host
	size   int64
}

func (s served) Size() int64  { return s.size }
func (served) Fetched() int64 { return 0 }
func (served) Close() error   { return nil }

func (s served) OpenRange(ctx context.Context, off, _ int64) (io.ReadCloser, error) {
	return io.NopCloser(&body{s, ctx, off}), nil
}

type body struct {
	served
	ctx context.Context
	off int64
}

func (b *body) Read(p []byte) (int, error) {
	content := b.server.content.Load()
	if content == nil {
		return 0, errRefused
	}
	n := copy(p[:min(len(p), packetSize)], (*content)[b.off:])
	b.server.carry(b.client, n)
	b.off += int64(n)
	return n, b.ctx.Err()
}
