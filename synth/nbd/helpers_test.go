package nbd

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testimage"
)

const (
	mib      = 1 << 20
	patience = 60 * time.Second
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// device is a disk in memory, on which a 4 KiB block of zeros is a hole.
type device struct {
	before  func(off int64) error // runs ahead of each read and write
	flushes atomic.Int32

	mu      sync.RWMutex
	content testimage.Bytes
}

func newDevice(size int) *device {
	return &device{content: testimage.Noise(uint64(size), size), before: func(int64) error { return nil }}
}

func (d *device) export(name string) Export { return Export{Name: name, Image: d, Writer: d} }
func (d *device) Size() int64               { return d.content.Size() }
func (d *device) Flush() error              { d.flushes.Add(1); return nil }

func (d *device) ReadAt(p []byte, off int64) (int, error) {
	if err := d.before(off); err != nil {
		return 0, err
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.content.ReadAt(p, off)
}

func (d *device) WriteAt(p []byte, off int64) (int, error) {
	if err := d.before(off); err != nil {
		return 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return copy(d.content[off:][:len(p)], p), nil
}

func (d *device) Zero(off, length int64) error {
	_, err := d.WriteAt(make([]byte, length), off)
	return err
}

func (d *device) NextData(off int64) (image.Range, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	var zeros [4096]byte
	skip := func(off int64, holes bool) int64 {
		for off < d.Size() {
			end := min(off&^4095+4096, d.Size())
			if bytes.HasPrefix(zeros[:], d.content[off&^4095:end]) != holes {
				break
			}
			off = end
		}
		return off
	}
	start := skip(off, true)
	return image.Range{Start: start, End: skip(start, false)}, nil
}

func (d *device) snapshot() []byte {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.Clone(d.content)
}

// socketPath is short, which the paths of t.TempDir are not.
func socketPath(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "nbd")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "s")
}

// runUntilCleanup listens, and calls serve with a context that ends with the test.
func runUntilCleanup(t *testing.T, network, address string, serve func(context.Context, net.Listener) error) string {
	t.Helper()
	listener, err := Listen(network, address, Options{})
	must(t, err)
	done := make(chan error, 1)
	go func() { done <- serve(t.Context(), listener) }()
	t.Cleanup(func() { must(t, await(t, done)) })
	return listener.Addr().String()
}

// start returns the socket of a new server.
func start(t *testing.T, opts Options, exports ...Export) string {
	t.Helper()
	return runUntilCleanup(t, "unix", socketPath(t), func(ctx context.Context, listener net.Listener) error {
		return Serve(ctx, listener, exports, opts)
	})
}

func await[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(patience):
		panic(t.Name() + " waited in vain")
	}
}

// client speaks the protocol by hand, to send what real clients do not.
type client struct {
	t    *testing.T
	conn net.Conn
}

func dial(t *testing.T, socket string) client {
	t.Helper()
	conn, err := net.Dial("unix", socket)
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	c := client{t, conn}
	c.receive(18)
	c.send(be.AppendUint32(nil, flagFixedNewstyle))
	return c
}

// connect opens the default export in the oldest way, with simple replies.
func connect(t *testing.T, socket string) client {
	t.Helper()
	c := dial(t, socket)
	c.send(optionBytes(optExportName, nil))
	c.receive(8 + 2 + 124)
	return c
}

func (c client) send(messages ...[]byte) {
	c.t.Helper()
	_, err := c.conn.Write(slices.Concat(messages...))
	must(c.t, err)
}

func (c client) receive(n int) []byte {
	c.t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(c.conn, b)
	must(c.t, err)
	return b
}

// option returns the type of the first reply to an option.
func (c client) option(option uint32, data []byte) uint32 {
	c.t.Helper()
	c.send(optionBytes(option, data))
	header := c.receive(20)
	c.receive(int(be.Uint32(header[16:])))
	return be.Uint32(header[12:])
}

// wantReply expects a simple reply to the request that was made at off.
func (c client) wantReply(off int64, result errno, data []byte) {
	c.t.Helper()
	header := c.receive(16)
	if cookie, got := int64(be.Uint64(header[8:])), errno(be.Uint32(header[4:])); cookie != off || got != result {
		c.t.Fatalf("got the result %d for offset %d, want %d for %d", got, cookie, result, off)
	}
	if !bytes.Equal(c.receive(len(data)), data) {
		c.t.Fatalf("wrong data at %d", off)
	}
}

func (c client) wantClosed() {
	c.t.Helper()
	if n, err := c.conn.Read(make([]byte, 1)); n > 0 || !isHangUp(err) {
		c.t.Fatalf("the connection is still open: %d, %v", n, err)
	}
}

func optionBytes(option uint32, data []byte) []byte {
	return append(be.AppendUint32(be.AppendUint32(be.AppendUint64(nil, magicOption), option), uint32(len(data))), data...)
}

// requestBytes uses the offset as the cookie.
func requestBytes(command, flags uint16, off int64, length uint32) []byte {
	b := be.AppendUint16(be.AppendUint16(be.AppendUint32(nil, magicRequest), flags), command)
	return be.AppendUint32(be.AppendUint64(be.AppendUint64(b, uint64(off)), uint64(off)), length)
}
