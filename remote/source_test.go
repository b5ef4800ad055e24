package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// backEnds publish a file, and return its location.
var backEnds = map[string]func(t *testing.T, file []byte) string{
	"path": writeFile,
	"file URL": func(t *testing.T, file []byte) string {
		return "file:///" + strings.TrimPrefix(strings.ReplaceAll(filepath.ToSlash(writeFile(t, file)), " ", "%20"), "/")
	},
	"ranges": func(t *testing.T, file []byte) string {
		return serve(t, func(_ int, w http.ResponseWriter, r *http.Request) { serveBytes(w, r, file) }).URL
	},
	"short ranges": func(t *testing.T, file []byte) string {
		return serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
			var first, last int
			if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); err != nil {
				t.Errorf("the range is not bounded: %v", err)
			}
			if len(file) == 0 {
				w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
				return
			}
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, min(last, first+100_000)))
			serveBytes(w, r, file)
		}).URL
	},
	"no ranges": func(t *testing.T, file []byte) string {
		return serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
			r.Header.Del("Range")
			serveBytes(w, r, file)
		}).URL
	},
	"no ranges and no length": func(t *testing.T, file []byte) string {
		return serve(t, func(_ int, w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Transfer-Encoding", "chunked")
			_, _ = w.Write(file)
		}).URL
	},
	"ranges at first": func(t *testing.T, file []byte) string {
		return serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
			if n > 3 {
				r.Header.Del("Range")
			}
			serveBytes(w, r, file)
		}).URL
	},
}

func writeFile(t *testing.T, file []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "an overlay")
	must(t, os.WriteFile(path, file, 0o600))
	return path
}

func TestConformance(t *testing.T) {
	for name, publish := range backEnds {
		for _, size := range []int{0, 1, headSize, headSize + 1, len(content)} {
			t.Run(fmt.Sprint(name, "/", size), func(t *testing.T) { conform(t, publish(t, content[:size]), size) })
		}
	}
}

func conform(t *testing.T, location string, size int) {
	t.Helper()
	opts := quick(t)
	ctx, cancel := context.WithCancel(t.Context())
	source, err := Open(ctx, location, opts)
	must(t, err)
	cancel() // It bounds Open alone.
	if source.Size() != int64(size) {
		t.Fatalf("the size is %d", source.Size())
	}
	var group sync.WaitGroup
	for seed := range uint64(4) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 8 {
				off := random.IntN(size + 1)
				wantRange(t, source, off, random.IntN(size-off+1))
			}
		})
	}
	group.Wait()
	wantRange(t, source, 0, size)
	if source.Fetched() < int64(size) {
		t.Errorf("only %d bytes count as fetched", source.Fetched())
	}
	for _, outside := range [][2]int{{-1, 1}, {0, -1}, {size, 1}} {
		_, err := read(t, source, outside[0], outside[1])
		wantError(t, err, "not within")
	}

	cancelled, err := source.OpenRange(ctx, 0, int64(size))
	must(t, err)
	if _, err := cancelled.Read(make([]byte, 1)); size > 0 && !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled read gave %v", err)
	}
	must(t, errors.Join(cancelled.Close(), source.Close()))
	if _, err := read(t, source, 0, size); size > 0 && !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a read after Close gave %v", err)
	}
	if left, err := os.ReadDir(opts.SpoolDir); err != nil || len(left) > 0 {
		t.Errorf("%v is left behind (%v)", left, err)
	}
}

func TestFileWrittenOver(t *testing.T) {
	for _, size := range []int64{10, 3 * mib} {
		path := writeFile(t, content)
		source := open(t, path, Options{})
		must(t, os.Truncate(path, size))
		if _, err := read(t, source, 0, 100); !errors.Is(err, ErrChanged) {
			t.Errorf("at %d bytes, got %v", size, err)
		}
	}
}

func TestBadLocations(t *testing.T) {
	for location, words := range map[string]string{
		t.TempDir():                         "not a regular file",
		"file://folder/name":                "three slashes",
		"gopher://me:secret@host/x?secret":  "gopher://host/x: gopher URLs are not supported",
		"https://me:secret/more@host/file":  "not a valid URL",
		"https:///file?signature=secret":    "no host",
		filepath.Join(t.TempDir(), "a:b?c"): "a:b?c",
	} {
		_, err := Open(t.Context(), location, quick(t))
		wantError(t, err, words)
	}
}

func TestRedact(t *testing.T) {
	for location, want := range map[string]string{
		"https://me:secret@host:8/a%20b?secret#secret": "https://host:8/a%20b",
		"https://secret@host":                          "https://host",
		"https://me:secret%@host":                      "https://...",
		"folder/me@home?.ovc":                          "folder/me@home?.ovc",
	} {
		if got := Redact(location); got != want {
			t.Errorf("%s became %s", location, got)
		}
	}
}

func FuzzContentRange(f *testing.F) {
	for _, seed := range []string{"bytes 0-0/1", "bytes 5-4/9", "bytes 0-9/*", "bytes 0-9223372036854775807/1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if start, end, size, ok := parseContentRange(value); ok && (start < 0 || end <= start || size < end) {
			t.Errorf("%q gives %d to %d of %d", value, start, end, size)
		}
	})
}
