package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/remote"
)

var quick = remote.Options{MinBackoff: time.Millisecond, MaxBackoff: 200 * time.Millisecond}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// place is an empty folder of one back end.
type place struct {
	// write is where it is written, and read where it is read. They differ for a web server.
	write, read string
}

func (p place) to(name string) string   { return storage.Join(p.write, name) }
func (p place) from(name string) string { return storage.Join(p.read, name) }

// eachStore runs a test on every back end. Each call of fresh gives a new place.
func eachStore(t *testing.T, test func(t *testing.T, fresh func(name string) place)) {
	under := func(write, read string) func(string) place {
		return func(name string) place { return place{write + "/" + name + "/", read + "/" + name + "/"} }
	}
	t.Run("folder", func(t *testing.T) {
		dir := t.TempDir()
		test(t, under(dir, dir))
	})
	t.Run("http", func(t *testing.T) {
		dir := t.TempDir()
		server := httptest.NewServer(http.FileServer(http.Dir(dir)))
		defer server.Close()
		test(t, under(dir, server.URL))
	})
	t.Run("s3", func(t *testing.T) {
		storagetest.S3(t)
		test(t, under("s3://fleet", "s3://fleet"))
	})
	t.Run("oci", func(t *testing.T) {
		root := "oci://" + storagetest.Registry(t, storagetest.NewIssuer(t)).Host
		test(t, under(root, root))
	})
}

func tryPush(ctx context.Context, from, to string, force bool) (*Result, error) {
	return Copy(ctx, from, to, Options{Remote: quick, Publish: true, Force: force})
}

func push(t *testing.T, from, to string) *Result {
	t.Helper()
	result, err := tryPush(t.Context(), from, to, false)
	must(t, err)
	return result
}

// copied says of each ancestor, and last of the overlay, whether it was copied (c) or there (-).
func copied(r *Result) (text string) {
	for _, placed := range append(r.Ancestors, r.Placed) {
		text += map[bool]string{true: "c", false: "-"}[placed.Copied]
	}
	return text
}

func wantCopied(t *testing.T, r *Result, want string) {
	t.Helper()
	if got := copied(r); got != want {
		t.Errorf("copied %s, want %s: %+v", got, want, r)
	}
}

func readAll(ctx context.Context, location string) ([]byte, error) {
	source, err := remote.Open(ctx, location, quick)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	body, err := source.OpenRange(ctx, 0, source.Size())
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// wantChain fails unless a reader finds an overlay at a location, and from there its ancestors.
func wantChain(t *testing.T, location string, chain ...storagetest.Overlay) {
	t.Helper()
	finder := lineage.Finder{Fetch: fetch.Options{Remote: quick}}
	for i, o := range chain {
		got, err := readAll(t.Context(), location)
		if err != nil || !bytes.Equal(got, o.Bytes) {
			t.Fatalf("%s is not overlay %d of the chain (%v)", location, i, err)
		}
		if i+1 < len(chain) {
			location, err = finder.Expected(t.Context(), location, *o.Parent)
			must(t, err)
		}
	}
}

func wantAbsent(t *testing.T, location string) {
	t.Helper()
	if _, err := readAll(t.Context(), location); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s should be missing, and gives %v", location, err)
	}
}

func wantError(t *testing.T, err, is error, words ...string) {
	t.Helper()
	if err == nil || is != nil && !errors.Is(err, is) || strings.Contains(err.Error(), "test-secret") {
		t.Fatalf("got %v, want %v", err, is)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q lacks %q", err, word)
		}
	}
}

// together calls do with 0 to n-1, all at once.
func together(n int, do func(i int) error) []error {
	errs := make([]error, n)
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { errs[i] = do(i) })
	}
	all.Wait()
	return errs
}

// family writes app.ovc, its child monday.ovc and its grandchild friday.ovc, and
// returns their folder and them, the newest first.
func family(t *testing.T) (dir string, chain []storagetest.Overlay) {
	dir = t.TempDir()
	app := storagetest.NewOverlay(t, 1, 5, nil)
	monday := storagetest.NewOverlay(t, 2, 2, app.At("app.ovc"))
	friday := storagetest.NewOverlay(t, 3, 1, monday.At("monday.ovc"))
	app.Write(t, dir, "app.ovc")
	monday.Write(t, dir, "monday.ovc")
	friday.Write(t, dir, "friday.ovc")
	return dir, []storagetest.Overlay{friday, monday, app}
}
