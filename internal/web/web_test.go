package web

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func TestRetryAfter(t *testing.T) {
	const date = "Mon, 02 Jan 2006 15:04:00 GMT"
	for value, want := range map[string]time.Duration{
		"7": 7 * time.Second, "-1": 0, "soon": 0,
		"Mon, 02 Jan 2006 15:04:30 GMT": 30 * time.Second,
		"Mon, 02 Jan 2006 15:03:00 GMT": 0,
	} {
		if got := retryAfter(http.Header{"Retry-After": {value}, "Date": {date}}); got != want {
			t.Errorf("%q means %v, want %v", value, got, want)
		}
	}
}

// TestPauses runs on a fake clock.
func TestPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := Options{Attempts: 6, MinBackoff: 2 * time.Second, MaxBackoff: 8 * time.Second}
		var times []time.Time
		err := opts.Retry(t.Context(), func() error {
			if times = append(times, time.Now()); len(times) == 5 {
				return &transientError{cause: io.EOF, retryAfter: time.Minute}
			}
			return Transient(io.EOF)
		})
		if err == nil || !strings.Contains(err.Error(), "after 6 attempts") || errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
		for i, seconds := range [][2]float64{{1, 2}, {2, 4}, {4, 8}, {4, 8}, {60, 64}} {
			if got := times[i+1].Sub(times[i]).Seconds(); got < seconds[0] || got > seconds[1] {
				t.Errorf("pause %d took %v s, want %v", i, got, seconds)
			}
		}
	})
}

func TestGuardEndsStalls(t *testing.T) {
	over := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/body" {
			_ = http.NewResponseController(w).Flush()
		}
		<-over
	}))
	defer server.Close()
	defer close(over)
	guard := Options{StallTimeout: 20 * time.Millisecond}.Guard()
	defer guard.Close()
	exchange := func(method, path string, body io.Reader) error {
		req, err := http.NewRequestWithContext(t.Context(), method, server.URL+path, body)
		if err != nil {
			t.Fatal(err)
		}
		resp, err := guard.RoundTrip(req)
		if err == nil {
			defer resp.Body.Close()
			_, err = io.ReadAll(resp.Body)
		}
		return err
	}
	for name, err := range map[string]error{
		"header": exchange("GET", "/", nil),
		"body":   exchange("GET", "/body", nil),
		"upload": exchange("PUT", "/", bytes.NewReader(make([]byte, 32<<20))),
	} {
		if _, ok := IsTransient(err); !ok || !strings.Contains(err.Error(), "sent nothing") {
			t.Errorf("a stalled %s gives %v", name, err)
		}
	}
	guard.limit = time.Minute
	broken := errors.New("the source is broken")
	if err := exchange("PUT", "/", iotest.ErrReader(broken)); !errors.Is(err, broken) {
		t.Errorf("a failing source gives %v", err)
	}
}
