package atomicfile

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

// start begins the outputs a and b in dir, each holding "new".
func start(t *testing.T, dir string, policy Policy) *Outputs {
	t.Helper()
	outputs, err := Folder(dir, []string{"a", "b"}, policy)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range outputs.Files {
		if _, err := file.WriteString("new"); err != nil {
			t.Fatal(err)
		}
	}
	return outputs
}

func put(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func wantFiles(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	got := map[string]string{}
	for _, entry := range entries {
		content, _ := os.ReadFile(filepath.Join(dir, entry.Name())) // A folder counts as empty.
		got[entry.Name()] = string(content)
	}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("%s holds %v (%v), want %v", dir, got, err, want)
	}
}

func TestANewFolderAppearsWhole(t *testing.T) {
	dir := t.TempDir()
	start(t, dir+"/discarded", Policy{}).Discard()
	outputs := start(t, dir+"/vm", Policy{})
	if err := outputs.Publish(); err != nil {
		t.Fatal(err)
	}
	outputs.Discard()
	wantFiles(t, dir, map[string]string{"vm": ""})
	wantFiles(t, dir+"/vm", map[string]string{"a": "new", "b": "new"})
}

func TestForceReplacesAndKeepsTheMode(t *testing.T) {
	dir := t.TempDir()
	put(t, dir+"/b", "old")
	outputs := start(t, dir, Policy{Force: true})
	if err := outputs.Publish(); err != nil {
		t.Fatal(err)
	}
	outputs.Discard()
	wantFiles(t, dir, map[string]string{"a": "new", "b": "new"})
	if info, err := os.Stat(dir + "/b"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the replaced file is %v (%v), want it private still", info.Mode(), err)
	}
}

func TestAFileThatAppearsMeanwhileIsNotReplaced(t *testing.T) {
	dir := t.TempDir()
	outputs := start(t, dir, Policy{})
	put(t, dir+"/b", "someone else's")
	if err := outputs.Publish(); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v, want that b exists", err)
	}
	outputs.Discard()
	wantFiles(t, dir, map[string]string{"b": "someone else's"})
}

func TestNamesStayInTheFolder(t *testing.T) {
	for _, name := range []string{"../x", "/x", "a/b", ""} {
		if _, err := Folder(t.TempDir(), []string{name}, Policy{}); err == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

func TestALinkToNothingIsRefusedAtTheStart(t *testing.T) {
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink("absent", link); err != nil {
		t.Skip(err)
	}
	if _, err := One(link, Policy{}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("as a file: got %v, want that it exists", err)
	}
	for _, dir := range []string{link, link + "/"} {
		if _, err := Folder(dir, []string{"a"}, Policy{Force: true}); err == nil {
			t.Errorf("%s was accepted as a folder", dir)
		}
	}
}
