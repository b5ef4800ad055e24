//go:build linux && (amd64 || arm64)

package faults

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
)

// tree is the content of a folder's files, by their paths. The path of a folder ends in a slash.
type tree map[string][]byte

func readTree(t *testing.T, dir string) tree {
	t.Helper()
	files := tree{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || path == ".":
		case entry.IsDir():
			files[path+"/"] = nil
		case entry.Type().IsRegular():
			files[path], err = os.ReadFile(filepath.Join(dir, path))
		}
		return err
	}))
	return files
}

func (files tree) paths() []string { return slices.Sorted(maps.Keys(files)) }

// restore makes dir hold these files and no others.
func (files tree) restore(t *testing.T, dir string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, entry := range entries {
		must(t, os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	for _, path := range files.paths() {
		if strings.HasSuffix(path, "/") {
			must(t, os.Mkdir(filepath.Join(dir, path), 0o700))
		} else {
			must(t, os.WriteFile(filepath.Join(dir, path), files[path], 0o600))
		}
	}
}

func (files tree) String() string {
	var lines []string
	for path, content := range files {
		lines = append(lines, fmt.Sprintf("  %s %d %x", steady(path), len(content), xxhash.Sum64(content)))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// results leaves out the cache, and the files that have no final name.
func (files tree) results() tree {
	files = maps.Clone(files)
	maps.DeleteFunc(files, func(path string, _ []byte) bool { return inCache(path) || hidden(path) })
	return files
}

// litter lists the temporary files outside the cache. What a push keeps in order to resume is named otherwise.
func (files tree) litter() []string {
	return slices.DeleteFunc(files.paths(), func(path string) bool { return inCache(path) || !temporary.MatchString(path) })
}

func hidden(path string) bool  { return strings.Contains("/"+path, "/.") }
func inCache(path string) bool { return strings.Contains("/"+path+"/", "/cache/") }

var (
	temporary = regexp.MustCompile(`\.ovc-\w+\.partial`)
	random    = regexp.MustCompile(`[A-Z2-7]{12,}|\d{5,}|#\d+|\[\d+\]`)
)

// steady leaves out the parts of a path that differ from run to run.
func steady(path string) string { return random.ReplaceAllString(path, "*") }
