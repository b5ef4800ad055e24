package image_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	tib = 1 << 40
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string, opts image.Options) *image.File {
	t.Helper()
	f, err := image.Open(t.Context(), path, opts)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

// wantRefusal returns the error of an Open that must fail with all the words.
func wantRefusal(t *testing.T, path string, opts image.Options, words ...string) string {
	t.Helper()
	f, err := image.Open(t.Context(), path, opts)
	if err == nil {
		must(t, f.Close())
		t.Fatalf("%s was opened as %s", path, f.Format())
	}
	wantError(t, err, words...)
	return err.Error()
}

func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got the error %v, want one with %q", err, word)
		}
	}
}

func writeFile(t *testing.T, dir, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func contentOf(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func patch(t *testing.T, path string, off int64, content []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteAt(content, off)
	must(t, err)
	must(t, file.Close())
}

func qemuImg(t *testing.T, args ...string) string {
	t.Helper()
	return testenv.Run(t, "qemu-img", args...)
}

func qemuIO(t *testing.T, path string, commands ...string) {
	t.Helper()
	qemuIOAs(t, path, "qcow2", commands...)
}

func qemuIOAs(t *testing.T, path, format string, commands ...string) {
	t.Helper()
	args := []string{"-f", format, "-t", "unsafe", "-d", "unmap", path}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	testenv.Run(t, "qemu-io", args...)
}

// dataOf walks img with NextData.
func dataOf(t *testing.T, img image.Image) ranges.Set {
	t.Helper()
	var set ranges.Set
	for off := int64(0); ; {
		r, err := img.NextData(off)
		must(t, err)
		if r.Start < off || r.Len() < 0 || r.End > img.Size() {
			t.Fatalf("NextData(%d) = %v", off, r)
		}
		if r.Len() == 0 {
			return set
		}
		set, off = set.Append(r.Start, r.End), r.End
	}
}

// wantContent checks both a whole read and a read of the data ranges alone.
func wantContent(t *testing.T, img image.Image, want []byte) {
	t.Helper()
	got := bytes.Repeat([]byte{0xff}, int(img.Size()))
	_, err := img.ReadAt(got, 0)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("the %d bytes read differ from the %d expected", len(got), len(want))
	}
	clear(got)
	for _, r := range dataOf(t, img) {
		_, err := img.ReadAt(got[r.Start:r.End], r.Start)
		must(t, err)
	}
	if !bytes.Equal(got, want) {
		t.Fatal("NextData skipped data")
	}
}
