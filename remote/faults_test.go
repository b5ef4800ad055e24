package remote

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"ovc.example/ovc/internal/testimage"
)

func TestNothingIsWasted(t *testing.T) {
	o := serve(t, serveContent)
	source := open(t, o.URL, quick(t))
	wantRange(t, source, 0, 100)
	wantRange(t, source, 100, headSize-100)
	o.wantRequests(t, 1)
	wantRange(t, source, 100, mib-100)
	wantRange(t, source, mib, len(content)-mib)
	o.wantRequests(t, 3)
	if o.connections.Load() != 1 || source.Fetched() != source.Size() {
		t.Errorf("%d connections fetched %d bytes", o.connections.Load(), source.Fetched())
	}
}

func TestCutAnswersResume(t *testing.T) {
	o := serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
		serveContent(n, &interrupted{ResponseWriter: w, left: 100_001}, r)
	})
	source := open(t, o.URL, quick(t))
	wantRange(t, source, 0, len(content))
	if source.Fetched() != source.Size() {
		t.Errorf("fetched %d bytes", source.Fetched())
	}
}

func TestStallsAreRetried(t *testing.T) {
	o := serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
		switch n {
		case 1, 3:
			<-r.Context().Done()
		case 4:
			serveContent(n, &interrupted{ResponseWriter: w, left: 5000, stall: r.Context().Done()}, r)
		default:
			serveContent(n, w, r)
		}
	})
	opts := quick(t)
	opts.StallTimeout, opts.Attempts = 200*time.Millisecond, 20
	wantRange(t, open(t, o.URL, opts), 0, len(content))
}

func TestWaitsCanBeInterrupted(t *testing.T) {
	stalled := make(chan struct{})
	o := serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
		if n == 1 {
			serveContent(n, w, r)
			return
		}
		stalled <- struct{}{}
		<-r.Context().Done()
	})
	source := open(t, o.URL, quick(t))
	stream, err := source.OpenRange(t.Context(), mib, 1)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-stalled
		_ = stream.Close()
		<-stalled
		cancel()
	}()
	if _, err := stream.Read(make([]byte, 1)); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a closed stream gave %v", err)
	}
	if _, err := Open(ctx, o.URL, quick(t)); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled Open gave %v", err)
	}
}

func TestOutageFailsAReadAndNotTheSource(t *testing.T) {
	for words, fail := range map[string]func(http.ResponseWriter){
		"503 Service Unavailable": func(w http.ResponseWriter) { w.WriteHeader(http.StatusServiceUnavailable) },
		"429 Too Many Requests":   func(w http.ResponseWriter) { w.WriteHeader(http.StatusTooManyRequests) },
		"gave up after 4":         func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
	} {
		var down atomic.Bool
		source := open(t, serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
			if down.Load() || n%3 != 0 {
				fail(w)
			} else {
				serveContent(n, w, r)
			}
		}).URL, quick(t))
		down.Store(true)
		_, err := read(t, source, mib, 10)
		wantError(t, err, words)
		down.Store(false)
		wantRange(t, source, mib, 10)
	}
}

func TestUnreachableServer(t *testing.T) {
	o := serve(t, serveContent)
	o.Close()
	_, err := Open(t.Context(), o.URL+"/?secret", quick(t))
	wantError(t, err, "check the URL")
}

func TestRetryAfter(t *testing.T) {
	o := serve(t, func(_ int, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	_, err := Open(t.Context(), o.URL, quick(t))
	wantError(t, err, "try again in 1h")
	o.wantRequests(t, 1)
}

func TestWrongAnswersAreRefused(t *testing.T) {
	for _, c := range []struct{ header, value, says string }{
		{"Content-Range", "bytes 0-9/2097165", "Content-Range"},
		{"Content-Range", "bytes 1048576-1048580/2097165", "Content-Range"},
		{"Content-Range", "bytes 1048576-1048585/*", "Content-Range"},
		{"Content-Range", "", "Content-Range"},
		{"Content-Encoding", "gzip", "Content-Encoding"},
	} {
		source := open(t, serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
			if got := r.Header.Get("Accept-Encoding"); got != "identity" {
				t.Errorf("the client accepts %q", got)
			}
			if n == 1 {
				serveContent(n, w, r)
				return
			}
			w.Header().Set("Content-Range", "bytes 1048576-1048585/2097165")
			w.Header().Set(c.header, c.value)
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(content[:10])
		}).URL, quick(t))
		_, err := read(t, source, mib, 10)
		wantError(t, err, c.says)
	}
}

func TestReplacedFile(t *testing.T) {
	other := testimage.Noise(2, len(content))
	for name, c := range map[string]struct {
		header, before, after string
		replacement           []byte
		ranges                bool
	}{
		"ETag":          {"ETag", `"a"`, `"b"`, other, true},
		"date":          {"Last-Modified", "Mon, 02 Jan 2006 15:04:00 GMT", "Tue, 03 Jan 2006 15:04:00 GMT", other, true},
		"size":          {"Nothing", "", "", other[1:], true},
		"much shorter":  {"Nothing", "", "", other[:10], true},
		"content alone": {"Nothing", "", "", other, false},
	} {
		source := open(t, serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
			if !c.ranges {
				r.Header.Del("Range")
			}
			if n <= 2 {
				w.Header().Set(c.header, c.before)
				serveContent(n, &interrupted{ResponseWriter: w, left: n * 300_000}, r)
			} else {
				w.Header().Set(c.header, c.after)
				serveBytes(w, r, c.replacement)
			}
		}).URL, quick(t))
		if got, err := read(t, source, 0, len(content)); !errors.Is(err, ErrChanged) || !bytes.HasPrefix(content, got) {
			t.Errorf("%s: got %d bytes and %v", name, len(got), err)
		}
	}
}

func TestIgnoredRangesCostOneDownload(t *testing.T) {
	rest := make(chan struct{})
	o := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", strconv.Itoa(len(content)))
		_, _ = w.Write(content[:mib])
		select {
		case <-rest:
			_, _ = w.Write(content[mib:])
		case <-r.Context().Done():
		}
	})
	source := open(t, o.URL, quick(t))
	wantRange(t, source, 1000, mib/2) // before the download has finished
	close(rest)
	wantRange(t, source, len(content)-10, 10)
	wantRange(t, source, 0, len(content))
	o.wantRequests(t, 1)
}

func TestFailedDownloadStartsAgain(t *testing.T) {
	var well atomic.Bool
	source := open(t, serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Range")
		if !well.Load() {
			w = &interrupted{ResponseWriter: w, left: min(n*100_000, mib)}
		}
		serveContent(n, w, r)
	}).URL, quick(t))
	_, err := read(t, source, mib, 1)
	wantError(t, err, "gave up")
	wantRange(t, source, 0, mib)
	well.Store(true)
	wantRange(t, source, 0, len(content))
}
