// Package ovctest gives tests the real ovc binary and the source tree.
package ovctest

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/internal/testenv"
)

var (
	startDir, _ = os.Getwd() // Root fails without it.
	scratch     string
	build       sync.Once
)

// Main runs the tests of a package that calls Binary, away from the user's cache and library.
func Main(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "ovctest"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	for name, value := range map[string]string{"OVC_CACHE": filepath.Join(scratch, "cache"), "OVC_LIBRARY": ""} {
		if err := os.Setenv(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// Binary builds ovc, once, and returns its path.
func Binary(t testing.TB) string {
	t.Helper()
	path := filepath.Join(scratch, "bin", "ovc")
	build.Do(func() {
		Files(t)
		testenv.Run(t, "go", "-C", Root(t), "build", "-ldflags=-s", "-o", path, "./cmd/ovc")
	})
	Must(t, errorOf(os.Stat(path)))
	return path
}

func errorOf[T any](_ T, err error) error { return err }

// Root returns the module's folder.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("there is no go.mod above %q", startDir)
	return ""
}

// Files lists the tree's files, relative to Root. It also tells go test, which sees
// nothing of what other processes read, that a cached result depends on them all.
func Files(t testing.TB) (paths []string) {
	t.Helper()
	Must(t, fs.WalkDir(os.DirFS(Root(t)), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case !entry.IsDir():
			paths = append(paths, path)
		case path != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		}
		return nil
	}))
	return paths
}

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
