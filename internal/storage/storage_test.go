package storage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/web"
	"ovc.example/ovc/remote"
)

var quick = remote.Options{MinBackoff: time.Millisecond, MaxBackoff: 10 * time.Millisecond}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// plain is Content that can fail in place of its last byte.
type plain struct {
	data    []byte
	failure error
}

func (p plain) ID() string           { return DigestName(sha256.Sum256(p.data)) }
func (p plain) Size() int64          { return int64(len(p.data)) }
func (plain) Intact(io.Reader) int64 { return 0 }

func (p plain) From(context.Context, int64) io.ReadCloser {
	if p.failure != nil {
		return io.NopCloser(io.MultiReader(bytes.NewReader(p.data[:len(p.data)-1]), iotest.ErrReader(p.failure)))
	}
	return io.NopCloser(bytes.NewReader(p.data))
}

func wantContent(t *testing.T, location string, want plain) {
	t.Helper()
	source, err := remote.Open(t.Context(), location, quick)
	must(t, err)
	defer source.Close()
	body, err := source.OpenRange(t.Context(), 0, source.Size())
	must(t, err)
	defer body.Close()
	if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, want.data) {
		t.Fatalf("%s has the wrong content (%v)", location, err)
	}
}

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// testConditions checks the contract of Store.
func testConditions(t *testing.T, store Store, folder string, size int) {
	ctx, location, twin := t.Context(), Join(folder, "a.ovc"), Join(folder, "b.ovc")
	first, second := plain{data: testimage.Noise(1, size)}, plain{data: testimage.Noise(2, size)}
	wantIs(t, store.Put(ctx, location, Absent, plain{first.data, fs.ErrInvalid}), fs.ErrInvalid)
	if version, err := store.Version(ctx, location); version != Absent || err != nil {
		t.Fatalf("after a failed upload there is %q (%v)", version, err)
	}
	must(t, store.Put(ctx, location, Absent, first))
	old, err := store.Version(ctx, location)
	must(t, err)
	wantIs(t, store.Put(ctx, location, Absent, second), ErrConflict)
	must(t, store.Copy(ctx, location, old, twin))
	must(t, store.Put(ctx, location, old, second))
	wantIs(t, store.Put(ctx, location, old, first), ErrConflict)
	wantIs(t, store.Copy(ctx, location, old, Join(folder, "c.ovc")), ErrConflict)
	now, err := store.Version(ctx, location)
	must(t, err)
	wantIs(t, store.Copy(ctx, location, now, twin), ErrConflict)
	wantContent(t, location, second)
	wantContent(t, twin, first)
}

func TestFolder(t *testing.T) {
	dir := t.TempDir()
	testConditions(t, folder{}, dir, 1000)
	if files, _ := os.ReadDir(dir); len(files) != 2 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestBucket(t *testing.T) {
	_, dir := storagetest.S3(t)
	store := bucket{opts: web.Options(quick).WithDefaults(), partSize: 5 << 20}
	testConditions(t, store, "s3://fleet/odd%20name+%3F=%C3%A9/", 1000)
	testConditions(t, store, "s3://fleet/parts/", 5<<20+1000)
	var stored int64
	must(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			stored += info.Size()
		}
		return err
	}))
	if stored > 11<<20 {
		t.Errorf("the store holds %d bytes, so parts were left behind", stored)
	}
	entries, err := store.List(t.Context(), "s3://fleet", 10)
	must(t, err)
	if len(entries) != 2 || entries[0].Name != "odd name+?=é/" {
		t.Fatalf("the bucket lists %+v", entries)
	}
	entries, err = store.List(t.Context(), entries[0].Location, 1)
	if !errors.Is(err, ErrTooMany) || len(entries) != 1 || entries[0].Size != 1000 {
		t.Fatalf("the folder lists %+v (%v)", entries, err)
	}
	wantContent(t, entries[0].Location, plain{data: testimage.Noise(2, 1000)})
}

func TestRegistry(t *testing.T) {
	location := "oci://" + storagetest.Registry(t, nil).Host + "/vms/app"
	testConditions(t, For(location, quick), location, 1000)
	if entries, err := For(location, quick).List(t.Context(), location, 3); !errors.Is(err, ErrTooMany) || len(entries) != 3 {
		t.Errorf("of four tags, it lists %+v (%v)", entries, err)
	}
}

func TestADamagedBlobIsMendedOrReported(t *testing.T) {
	content := plain{data: testimage.Noise(1, 1000)}
	var served atomic.Pointer[[]byte] // in place of the blob, if not nil
	var mends atomic.Bool
	blob := fmt.Sprintf("sha256:%x", sha256.Sum256(content.data))
	location := "oci://" + storagetest.Registry(t, nil).Front(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if r.URL.Query().Get("digest") == blob && mends.Load() {
			served.Store(nil)
		}
		if data := served.Load(); data != nil && strings.HasSuffix(r.URL.Path, "/blobs/"+blob) {
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(*data))
		} else {
			behind.ServeHTTP(w, r)
		}
	}) + "/app:v1"
	store := For(location, quick)
	must(t, store.Put(t.Context(), location, Absent, content))
	version, err := store.Version(t.Context(), location)
	must(t, err)
	for _, wrong := range [][]byte{testimage.Noise(2, 1000), content.data[:999]} {
		served.Store(&wrong)
		mends.Store(false)
		wantIs(t, store.Put(t.Context(), location, version, content), format.ErrDamaged)
		mends.Store(true)
		must(t, store.Put(t.Context(), location, version, content))
		wantContent(t, location, content)
	}
}

func TestAListingOfEmptyPagesEnds(t *testing.T) {
	var pages atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		page := pages.Add(1)
		fmt.Fprintf(w, "<ListBucketResult><IsTruncated>%v</IsTruncated><NextContinuationToken>%d</NextContinuationToken></ListBucketResult>",
			page < 2*maxEmptyPages, page)
	}))
	defer server.Close()
	storagetest.Isolate(t)
	t.Setenv("AWS_ENDPOINT_URL", server.URL)
	_, err := For("s3://fleet/", quick).List(t.Context(), "s3://fleet/", 10)
	wantIs(t, err, errEmptyPages)
}

// boasting is Content that claims far more bytes than it has.
type boasting struct{ plain }

func (boasting) Size() int64 { return 4 << 40 }

func TestAClaimedSizeCostsNoMemory(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.Method {
		case http.MethodHead:
			w.Header().Set("Content-Length", fmt.Sprint(int64(math.MaxInt64)))
			w.Header().Set("ETag", `"1"`)
			w.Header().Set("Last-Modified", time.Unix(1, 0).UTC().Format(http.TimeFormat))
		case http.MethodPost:
			fmt.Fprint(w, "<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>")
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer server.Close()
	storagetest.Isolate(t)
	t.Setenv("AWS_ENDPOINT_URL", server.URL)
	store := For("s3://fleet/", quick)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	wantIs(t, store.Put(t.Context(), "s3://fleet/a", Absent, boasting{plain{[]byte("short"), format.ErrDamaged}}), format.ErrDamaged)
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 4*partSize {
		t.Errorf("it allocated %d bytes", taken)
	}
	wantIs(t, store.Copy(t.Context(), "s3://fleet/a", "1", "s3://fleet/b"), fs.ErrPermission)
}

func TestATagThatARivalTakesLateIsAConflict(t *testing.T) {
	server := storagetest.Registry(t, nil)
	mine, theirs := plain{data: []byte("mine")}, plain{data: []byte("theirs")}
	var location string
	var written, overtaken atomic.Bool
	location = "oci://" + server.Front(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if written.Load() && overtaken.CompareAndSwap(false, true) {
			store := For(location, quick)
			version, err := store.Version(t.Context(), location)
			if err := errors.Join(err, store.Put(t.Context(), location, version, theirs)); err != nil {
				t.Error(err)
			}
		}
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, "/manifests/v1") {
			written.Store(true)
		}
		behind.ServeHTTP(w, r)
	}) + "/app:v1"
	wantIs(t, For(location, quick).Put(t.Context(), location, Absent, mine), ErrConflict)
	wantContent(t, location, theirs)
	wantContent(t, Join(Folder(location), mine.ID()), mine)
}

func TestWritesOutlastAFlakyServer(t *testing.T) {
	flaky := func() func(http.ResponseWriter, *http.Request, http.Handler) {
		var requests atomic.Int32
		return func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
			switch requests.Add(1) % 9 {
			case 1:
				panic(http.ErrAbortHandler)
			case 2:
				w.WriteHeader(http.StatusServiceUnavailable)
			default:
				behind.ServeHTTP(w, r)
			}
		}
	}
	s3, _ := storagetest.S3(t)
	s3.Front(t, flaky())
	testConditions(t, For("s3://fleet/", quick), "s3://fleet/", 1000)
	location := "oci://" + storagetest.Registry(t, nil).Front(t, flaky()) + "/app"
	testConditions(t, For(location, quick), location, 1000)
}

func TestNames(t *testing.T) {
	for location, want := range map[string][3]string{
		"s3://b/x/a%20b.ovc":          {"a b.ovc", "s3://b/x/", "s3://b/x/n.ovc"},
		"s3://b/a.ovc":                {"a.ovc", "s3://b/", "s3://b/n.ovc"},
		"https://u:p@h/x/..?key":      {"", "https://u:p@h/x/", "https://u:p@h/x/n.ovc"},
		"oci://h:5000/x/app:v1":       {"v1.ovc", "oci://h:5000/x/app", "oci://h:5000/x/app:n"},
		"oci://h/app":                 {"latest.ovc", "oci://h/app", "oci://h/app:n"},
		"oci://h/app@sha256:00":       {"", "oci://h/app", "oci://h/app:n"},
		"oci://h/app:ovc-00":          {"", "oci://h/app", "oci://h/app:n"},
		filepath.Join("dir", "a.ovc"): {"a.ovc", "dir", filepath.Join("dir", "n.ovc")},
	} {
		if got := [3]string{Name(location), Folder(location), Join(Folder(location), "n.ovc")}; got != want {
			t.Errorf("%s gives %q, want %q", location, got, want)
		}
	}
}

func FuzzName(f *testing.F) {
	for _, seed := range []string{"s3://b/%2e%2e", "oci://h/r:../x", "https://h/a%2Fb", "file:///x/..", "a/b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, location string) {
		Join(Folder(location), "x")
		if name := Name(location); name != "" && filepath.Dir(Join("dir", name)) != "dir" {
			t.Errorf("the name %q leaves its folder", name)
		}
	})
}
