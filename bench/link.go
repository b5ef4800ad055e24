package main

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	linkBitsPerSecond = 38e6
	linkRoundTrip     = 10 * time.Millisecond

	// linkPacket is how much one connection sends before the next has its turn.
	linkPacket = 8 << 10
	// linkBuffer is how far a sender that was held up may catch up.
	linkBuffer = 20 * time.Millisecond
)

// line is one direction of a slow wire.
type line struct {
	bitsPerSecond float64
	sent          atomic.Int64 // headers included

	mu   sync.Mutex
	free time.Time // when the line will have sent what it has taken
}

// reserve returns when a packet that can start at earliest has crossed the line.
func (l *line) reserve(bytes int, earliest time.Time) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range []time.Time{earliest, time.Now().Add(-linkBuffer)} {
		if t.After(l.free) {
			l.free = t
		}
	}
	l.free = l.free.Add(time.Duration(float64(bytes) * 8 / l.bitsPerSecond * float64(time.Second)))
	return l.free
}

// link is a web server behind a slow line, which all its connections share.
type link struct {
	net.Listener
	line
	server http.Server
}

// serveLink serves a folder on loopback until close.
func serveLink(dir string) (*link, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	k := &link{Listener: listener, line: line{bitsPerSecond: linkBitsPerSecond}}
	k.server.Handler = http.FileServer(http.Dir(dir))
	go func() { _ = k.server.Serve(k) }() // It ends with close.
	return k, nil
}

func (k *link) url(name string) string { return "http://" + k.Addr().String() + "/" + name }

func (k *link) close() { _ = k.server.Close() }

func (k *link) Accept() (net.Conn, error) {
	conn, err := k.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &linkConn{Conn: conn, link: k, handshake: linkRoundTrip}
	return c, conn.(*net.TCPConn).SetWriteBuffer(32 << 10)
}

// linkConn answers a round trip after each request, and after two at first.
type linkConn struct {
	net.Conn
	link      *link
	handshake time.Duration
	earliest  atomic.Pointer[time.Time]
}

func (c *linkConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.earliest.Store(new(time.Now().Add(c.handshake + linkRoundTrip)))
		c.handshake = 0
	}
	return n, err
}

func (c *linkConn) Write(p []byte) (written int, err error) {
	var earliest time.Time
	if t := c.earliest.Load(); t != nil {
		earliest = *t
	}
	time.Sleep(time.Until(earliest))
	for written < len(p) && err == nil {
		packet := p[written:min(len(p), written+linkPacket)]
		time.Sleep(time.Until(c.link.reserve(len(packet), earliest)))
		var n int
		n, err = c.Conn.Write(packet)
		written += n
		c.link.sent.Add(int64(n))
	}
	return written, err
}
