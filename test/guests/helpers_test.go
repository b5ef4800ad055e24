package guests

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/memscan"
)

const pageSize = 4096

func isLong() bool { return os.Getenv("OVC_LONG") == "1" }

// long skips a test that is left to the long set.
func long(t *testing.T) {
	t.Helper()
	if !isLong() {
		t.Skip("set OVC_LONG=1 to run this")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open opens one of the files of the VM in dir until the test ends.
func open(t *testing.T, dir, name string) *image.File {
	t.Helper()
	file, err := image.Open(t.Context(), filepath.Join(dir, name), image.Options{Format: "raw"})
	must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func scan(t *testing.T, dir string) *memscan.Memory {
	t.Helper()
	memory, err := memscan.Scan(t.Context(), open(t, dir, vm.MemoryFile), memscan.Options{})
	must(t, err)
	return memory
}

func readPage(t *testing.T, img image.Image, off int64) []byte {
	t.Helper()
	page := make([]byte, pageSize)
	_, err := img.ReadAt(page, off)
	must(t, err)
	return page
}

// eachPage calls visit with every page outside the holes of img.
func eachPage(t *testing.T, img image.Image, visit func(off int64, page []byte)) {
	t.Helper()
	buf := make([]byte, 64*pageSize)
	for off := int64(0); ; {
		data, err := img.NextData(off)
		must(t, err)
		if data.Len() == 0 {
			return
		}
		for off = data.Start; off < data.End; {
			batch := buf[:min(int64(len(buf)), data.End-off)]
			_, err := img.ReadAt(batch, off)
			must(t, err)
			for ; len(batch) > 0; batch, off = batch[pageSize:], off+pageSize {
				visit(off, batch[:pageSize])
			}
		}
	}
}

// textsIn returns the text in each page of a VM's memory that starts with prefix.
func textsIn(t *testing.T, dir, prefix string) []string {
	t.Helper()
	var texts []string
	eachPage(t, open(t, dir, vm.MemoryFile), func(_ int64, page []byte) {
		if bytes.HasPrefix(page, []byte(prefix)) {
			text, _, _ := bytes.Cut(page, []byte{0})
			texts = append(texts, string(text))
		}
	})
	return texts
}
