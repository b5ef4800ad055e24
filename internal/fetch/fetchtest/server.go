// Package fetchtest is a web server for tests, which serves one file and can misbehave.
package fetchtest

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"ovc.example/ovc/image"
)

// Hook sees each request for a range first, and returns whether it has answered.
type Hook func(w http.ResponseWriter, r *http.Request, asked image.Range) (answered bool)

// Server serves its file under every path.
type Server struct {
	URL string

	mu      sync.Mutex
	content []byte
	etag    string
	hook    Hook
	asked   []image.Range
}

// Serve starts a server on loopback, which ends with the test.
func Serve(t testing.TB, content []byte) *Server {
	s := &Server{}
	s.Replace(content)
	server := httptest.NewServer(s)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.URL = server.URL + "/app.ovc"
	return s
}

// Replace changes the file.
func (s *Server) Replace(content []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.content, s.etag = content, fmt.Sprintf(`"%x"`, crc32.ChecksumIEEE(content))
}

// SetHook sets the hook, which may be nil.
func (s *Server) SetHook(hook Hook) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hook = hook
}

// Asked returns the ranges that were asked for, in order.
func (s *Server) Asked() []image.Range {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.asked)
}

// AskedWithin returns how many bytes from start to end were asked for, repeats included.
func (s *Server) AskedWithin(start, end int64) (total int64) {
	for _, r := range s.Asked() {
		total += max(0, min(end, r.End)-max(start, r.Start))
	}
	return total
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var asked image.Range
	if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &asked.Start, &asked.End); err == nil {
		asked.End++
	}
	s.mu.Lock()
	content, hook := s.content, s.hook
	w.Header().Set("ETag", s.etag)
	s.asked = append(s.asked, asked)
	s.mu.Unlock()
	if hook == nil || !hook(w, r, asked) {
		Send(w, r, content)
	}
}

// Send answers a request from content.
func Send(w http.ResponseWriter, r *http.Request, content []byte) {
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

// Hold returns a hook under which the chosen requests wait until release is called.
func Hold(chosen func(asked image.Range) bool) (hook Hook, release func()) {
	released := make(chan struct{})
	return func(_ http.ResponseWriter, r *http.Request, asked image.Range) bool {
		if chosen(asked) {
			select {
			case <-released:
			case <-r.Context().Done():
				return true
			}
		}
		return false
	}, sync.OnceFunc(func() { close(released) })
}

// Eventually fails the test unless done comes true within a minute.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
