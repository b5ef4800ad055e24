package swarm

import (
	"crypto/sha1"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/internal/format"
)

var goodReplies = map[string]string{
	"d8:intervali60e5:peers6:\x7f\x00\x00\x01\x01\x00e":                                  "1m0s [127.0.0.1:256]",
	"d8:intervali-1e5:peersld2:ip9:127.0.0.24:porti7eed2:ip9:localhost4:porti7eeee":      "10s [127.0.0.2:7]",
	"d8:intervali99999999999e6:peers618:" + strings.Repeat("\x00", 15) + "\x01\x00\x07e": "1h0m0s [[::1]:7]",
}

var badReplies = []string{
	"", "<html>", "d5:peersli1eee", "d5:peersi1ee", "d5:peers1:xe", "d6:peers61:xe", "d5:peersd1:a1:bee",
	"d5:peersld2:ipi1eeee", "d5:peersld4:porti65536eeee", "d5:peers134217000:xe",
}

func TestTrackerRepliesAreRead(t *testing.T) {
	for data, want := range goodReplies {
		if reply, err := parseReply([]byte(data)); err != nil || fmt.Sprint(reply.interval, reply.peers) != want {
			t.Errorf("%q gives %v, %v and %v, want %s", data, reply.interval, reply.peers, err, want)
		}
	}
	if reply, err := parseReply([]byte("d5:peers6000:" + strings.Repeat("\x7f", 6000) + "e")); len(reply.peers) != maxPeers {
		t.Errorf("a long list gives %d peers and %v", len(reply.peers), err)
	}
}

func TestBadTrackerRepliesAreRefusedCheaply(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for _, data := range append(badReplies, "d5:peers"+strings.Repeat("l", 200_000), "d5:peersl"+strings.Repeat("de", 100_000)+"ee") {
		if _, err := parseReply([]byte(data)); err == nil {
			t.Errorf("%.40q is accepted", data)
		}
	}
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 32<<20 {
		t.Errorf("the refusals took %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func FuzzTrackerReply(f *testing.F) {
	for data := range goodReplies {
		f.Add([]byte(data))
	}
	for _, data := range badReplies {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		reply, err := parseReply(data)
		if err == nil && (len(reply.peers) > maxPeers || reply.interval < minInterval*time.Second || reply.interval > maxInterval*time.Second) {
			t.Errorf("got %d peers and %v", len(reply.peers), reply.interval)
		}
	})
}

// Nothing is dialled or looked up here.
func TestATrackerCannotNameJustAnyAddress(t *testing.T) {
	for at, want := range map[string]int{"192.0.2.2:1": 1, "192.0.2.2:0": 0, "127.0.0.1:1": 0, "0.0.0.0:1": 0, "[fe80::1]:1": 0, "[ff0e::1]:1": 0} {
		if got := dialable(t.Context(), &url.URL{Scheme: "https", Host: "192.0.2.1"}, []netip.AddrPort{netip.MustParseAddrPort(at)}); len(got) != want {
			t.Errorf("%s gives %v", at, got)
		}
	}
}

func joinAt(t *testing.T, tracker string, onError func(error)) *Member {
	m, err := Join(newTorrent(format.Digest{1}, 100_000, make([]byte, 2*sha1.Size)), Options{Trackers: []string{tracker}, OnError: onError})
	must(t, err)
	t.Cleanup(m.Close)
	return m
}

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(time.Minute):
		t.Fatal("nothing came")
	}
	return value
}

func TestATrackerHearsWhoAsks(t *testing.T) {
	heard := make(chan string, 8)
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		heard <- fmt.Sprintf("%s %s %x 127.0.0.1:%s %s %s", password, r.FormValue("key"), r.FormValue("info_hash"), r.FormValue("port"), r.FormValue("left"), r.FormValue("event"))
		_, _ = io.WriteString(w, "d8:intervali3600e5:peers0:e")
	}))
	t.Cleanup(tracker.Close)
	m := joinAt(t, "http://u:word@"+tracker.Listener.Addr().String()+"/announce?key=k", nil)
	if got, want := next(t, heard), fmt.Sprintf("word k %s %s 100000 started", m.Torrent().InfoHash(), m.Addr()); got != want {
		t.Errorf("the tracker heard %q, want %q", got, want)
	}
}

func TestABadTrackerIsReportedWithoutItsSecrets(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") }))
	t.Cleanup(elsewhere.Close)
	says := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
	}
	endless := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 64<<10))
		}
	})
	for words, tracker := range map[string]*httptest.Server{
		"not a tracker's":     httptest.NewServer(says("d5:peersli1eee")),
		`it says "no room"`:   httptest.NewServer(says("d14:failure reason7:no roome")),
		"larger than 256 KiB": httptest.NewServer(endless),
		"redirects":           httptest.NewServer(http.RedirectHandler(elsewhere.URL, http.StatusFound)),
		"status 404":          httptest.NewServer(http.NotFoundHandler()),
		"certificate":         httptest.NewTLSServer(says("de")),
	} {
		t.Cleanup(tracker.Close)
		reports := make(chan error, 8)
		m := joinAt(t, strings.Replace(tracker.URL, "//", "//u:secret@", 1)+"/secret?key=secret", func(err error) { reports <- err })
		err := next(t, reports)
		m.Close()
		if wantError(t, err, words, tracker.Listener.Addr().String()); strings.Contains(err.Error(), "secret") {
			t.Errorf("a secret is in %q", err)
		}
	}
}
