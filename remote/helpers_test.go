package remote

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/internal/testimage"
)

const (
	mib   = 1 << 20
	token = "secret-token"
)

var content = testimage.Noise(1, 2*mib+13)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// quick retries at once, and takes nothing from the environment.
func quick(t *testing.T) Options {
	t.Helper()
	return Options{
		Token:      token,
		Proxy:      func(*http.Request) (*url.URL, error) { return nil, nil },
		Attempts:   4,
		MinBackoff: time.Microsecond,
		MaxBackoff: time.Millisecond,
		SpoolDir:   t.TempDir(),
	}
}

// origin is a loopback server that counts.
type origin struct {
	*httptest.Server
	requests, connections atomic.Int32
}

// handler is told the number of the request, from 1.
type handler func(n int, w http.ResponseWriter, r *http.Request)

func newOrigin(t *testing.T, handle handler) *origin {
	t.Helper()
	o := new(origin)
	o.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle(int(o.requests.Add(1)), w, r)
	}))
	o.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			o.connections.Add(1)
		}
	}
	t.Cleanup(o.Close)
	return o
}

func serve(t *testing.T, handle handler) *origin {
	t.Helper()
	o := newOrigin(t, handle)
	o.Start()
	return o
}

func (o *origin) wantRequests(t *testing.T, want int32) {
	t.Helper()
	if got := o.requests.Load(); got != want {
		t.Errorf("the server had %d requests, want %d", got, want)
	}
}

func serveBytes(w http.ResponseWriter, r *http.Request, file []byte) {
	http.ServeContent(w, r, "file.bin", time.Time{}, bytes.NewReader(file))
}

func serveContent(_ int, w http.ResponseWriter, r *http.Request) { serveBytes(w, r, content) }

// interrupted lets some bytes of a body through, and then cuts the connection,
// or stalls until the client does.
type interrupted struct {
	http.ResponseWriter
	left  int
	stall <-chan struct{}
}

func (i *interrupted) Write(p []byte) (int, error) {
	n, err := i.ResponseWriter.Write(p[:min(len(p), i.left)])
	if i.left -= n; n == len(p) || err != nil {
		return n, err
	}
	if http.NewResponseController(i.ResponseWriter).Flush() == nil && i.stall != nil {
		<-i.stall
	}
	panic(http.ErrAbortHandler)
}

func open(t *testing.T, location string, opts Options) Source {
	t.Helper()
	source, err := Open(t.Context(), location, opts)
	must(t, err)
	t.Cleanup(func() { must(t, source.Close()) })
	return source
}

func read(t *testing.T, source Source, off, length int) ([]byte, error) {
	t.Helper()
	stream, err := source.OpenRange(t.Context(), int64(off), int64(length))
	if err != nil {
		return nil, err
	}
	got, err := io.ReadAll(stream)
	return got, errors.Join(err, stream.Close())
}

func wantRange(t *testing.T, source Source, off, length int) {
	t.Helper()
	if got, err := read(t, source, off, length); err != nil || !bytes.Equal(got, content[off:][:length]) {
		t.Errorf("the %d bytes at %d are wrong (%v)", length, off, err)
	}
}

// wantError also checks that no secret shows, and that the error cannot be taken
// for the end of the file.
func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "secret") ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}
