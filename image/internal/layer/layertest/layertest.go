// Package layertest holds what the tests of the container readers share.
package layertest

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"ovc.example/ovc/image/internal/layer"
	"ovc.example/ovc/internal/testenv"
)

// Memory is a Layer that counts its reads, and panics outside its bounds.
type Memory struct {
	Content []byte
	Reads   int
}

// Size implements Layer.
func (m *Memory) Size() int64 { return int64(len(m.Content)) }

// ReadAt implements Layer.
func (m *Memory) ReadAt(p []byte, off int64) (int, error) {
	m.Reads++
	return copy(p, m.Content[off:off+int64(len(p)):len(m.Content)]), nil
}

// Probe implements Layer.
func (m *Memory) Probe(_, length int64) (bool, int64, error) { return true, length, nil }

// File returns m as a container.
func (m *Memory) File() *layer.File { return layer.NewCaches().File(m, "disk", "test") }

// File returns content as a container.
func File(content []byte) *layer.File { return (&Memory{Content: content}).File() }

// Made returns the file of an image of 8 MiB, after qemu-io has run the commands on it.
func Made(t testing.TB, format, options string, commands ...string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	testenv.Run(t, "qemu-img", "create", "-f", format, "-o", options, path, "8M")
	for _, command := range commands {
		testenv.Run(t, "qemu-io", "-f", format, "-t", "unsafe", "-c", command, path)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// Walk checks that Probe makes headway, and that whatever it calls zeros reads as zeros.
func Walk(t testing.TB, disk layer.Layer) {
	t.Helper()
	for off, steps := int64(0), 0; off < disk.Size() && steps < 64; steps++ {
		data, n, err := disk.Probe(off, disk.Size()-off)
		if err != nil {
			return
		}
		if n <= 0 || n > disk.Size()-off {
			t.Fatalf("Probe(%d) covers %d bytes", off, n)
		}
		got := make([]byte, min(n, 8<<10))
		if _, err := disk.ReadAt(got, off); !data && (err != nil || bytes.Count(got, []byte{0}) != len(got)) {
			t.Fatalf("the zeros at %d are not zeros (%v)", off, err)
		}
		off += n
	}
}
