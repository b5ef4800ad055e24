package cache

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

const (
	blobSize = 4 * blockSize
	limit    = 32 * blobSize

	workerVariable = "OVC_TEST_CACHE_WORKER"
)

// TestMain lets the test binary be another process that uses a cache.
func TestMain(m *testing.M) {
	dir := os.Getenv(workerVariable)
	if dir == "" {
		os.Exit(m.Run())
	}
	c := Open(dir, limit)
	var group sync.WaitGroup
	for seed := range uint64(2) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(os.Getpid())))
			for range 200 {
				digest, want := blob(random.IntN(100))
				if got, ok := c.Get(digest); !ok {
					c.Put(digest, want)
				} else if !bytes.Equal(got, want) {
					panic("wrong bytes")
				}
			}
		})
	}
	group.Wait()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func blob(i int) (Digest, []byte) {
	content := testimage.Noise(uint64(i), blobSize)
	return sha256.Sum256(content), content
}

func holds(c *Cache, i int) bool {
	digest, want := blob(i)
	got, ok := c.Get(digest)
	return ok && c.Has(digest) && bytes.Equal(got, want)
}

// stored adds up the files in dir but the tally, and checks that all is private.
func stored(t *testing.T, dir string) (size int64) {
	t.Helper()
	must(t, filepath.Walk(filepath.Join(dir, "blobs"), func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		if !info.IsDir() && info.Name() != "tally" {
			size += info.Size()
		}
		return nil
	}))
	return size
}

func TestBlobsOutliveTheProcess(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "cache")
	Open(dir, limit).Put(blob(1))
	Open(dir, limit).Put(sha256.Sum256(nil), nil)
	c := Open(dir, limit)
	if _, ok := c.Get(sha256.Sum256(nil)); !ok || !holds(c, 1) || holds(c, 2) {
		t.Error("the cache does not hold just what was put")
	}
}

func TestDamagedEntryIsRemoved(t *testing.T) {
	c := Open(t.TempDir(), limit)
	digest, content := blob(1)
	for name, damage := range map[string]func(string) error{
		"changed":   func(path string) error { return os.WriteFile(path, make([]byte, blobSize), 0o600) },
		"truncated": func(path string) error { return os.Truncate(path, 0) },
		"huge":      func(path string) error { return os.Truncate(path, 1<<30) },
	} {
		if c.Put(digest, content); !holds(c, 1) {
			t.Fatal("the blob was not stored")
		}
		must(t, damage(c.path(digest)))
		if _, ok := c.Get(digest); ok || c.Has(digest) {
			t.Errorf("a %s entry is still there", name)
		}
	}
}

func TestLeastRecentlyUsedGoFirst(t *testing.T) {
	dir := t.TempDir()
	for i := range 100 {
		c := Open(dir, limit)
		if c.Put(blob(i)); !holds(c, 0) {
			t.Fatalf("the blob in use was evicted by blob %d", i)
		}
		if size := stored(t, dir); size > limit {
			t.Fatalf("the cache takes up %d bytes", size)
		}
		if i == 50 {
			must(t, os.Remove(c.tallyPath()))
		}
	}
	c := Open(dir, limit)
	for i := 1; i < 100; i++ {
		if held := holds(c, i); held && i < 68 || !held && i > 72 {
			t.Errorf("blob %d: held is %v", i, held)
		}
	}
}

func TestOversizedBlobEvictsNothing(t *testing.T) {
	c := Open(t.TempDir(), limit)
	c.Put(blob(1))
	huge := make([]byte, limit+1)
	if c.Put(sha256.Sum256(huge), huge); c.Has(sha256.Sum256(huge)) || !holds(c, 1) {
		t.Error("the cache made room for what cannot fit")
	}
}

func TestOnlyStaleTemporaryFilesAreSwept(t *testing.T) {
	c := Open(t.TempDir(), limit)
	must(t, os.MkdirAll(c.temporaryDir(), 0o700))
	ages := map[string]time.Duration{"put-stale": 2 * staleAge, "put-busy": 0, "foreign": 2 * staleAge}
	for name, age := range ages {
		path := filepath.Join(c.temporaryDir(), name)
		must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, time.Time{}, time.Now().Add(-age))))
	}
	for i := range 40 {
		c.Put(blob(i))
	}
	if left := readDir(c.temporaryDir()); len(left) != 2 || left[0].Name() != "foreign" || left[1].Name() != "put-busy" {
		t.Errorf("%d files are left", len(left))
	}
}

func TestUnusableCacheMisses(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	for _, c := range []*Cache{Open("", limit), Open(t.TempDir(), 0), Open(file, limit)} {
		digest, content := blob(1)
		if c.Put(digest, content); c.Has(digest) || holds(c, 1) {
			t.Errorf("%v holds a blob", c)
		}
	}
}

func TestFailedWritesLeaveNothing(t *testing.T) {
	dir := t.TempDir()
	t.Setenv(workerVariable, dir)
	testenv.Run(t, "sh", "-c", `ulimit -f 4 && exec "$0"`, os.Args[0])
	if size := stored(t, dir); size != 0 {
		t.Errorf("%d bytes are left", size)
	}
}

func TestSeveralProcesses(t *testing.T) {
	dir := t.TempDir()
	t.Setenv(workerVariable, dir)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			if out, err := exec.CommandContext(t.Context(), os.Args[0]).CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, out)
			}
		})
	}
	group.Wait()
	// Racing writers may overshoot. With no eviction they would store three times the limit.
	if size := stored(t, dir); size < limit/2 || size > 2*limit {
		t.Errorf("the cache takes up %d bytes of %d", size, limit)
	}
}

func TestDefaultDir(t *testing.T) {
	t.Setenv("OVC_CACHE", "chosen")
	if got := DefaultDir(); got != "chosen" {
		t.Errorf("with $OVC_CACHE, got %q", got)
	}
	for _, name := range []string{"OVC_CACHE", "HOME", "XDG_CACHE_HOME", "LocalAppData"} {
		t.Setenv(name, "")
	}
	if got := DefaultDir(); got != "" {
		t.Errorf("with no home, got %q", got)
	}
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("LocalAppData", home)
	if got := DefaultDir(); !strings.HasPrefix(got, home) || filepath.Base(got) != "ovc" {
		t.Errorf("with a home, got %q", got)
	}
}
