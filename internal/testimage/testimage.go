// Package testimage holds images and content for tests.
package testimage

import (
	"io"
	"math/rand/v2"

	"ovc.example/ovc/image"
)

// Bytes is an image held in memory, with no holes.
type Bytes []byte

// Size implements image.Image.
func (b Bytes) Size() int64 { return int64(len(b)) }

// ReadAt implements image.Image.
func (b Bytes) ReadAt(p []byte, off int64) (int, error) {
	n := copy(p, b[min(off, b.Size()):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// NextData implements image.Image.
func (b Bytes) NextData(off int64) (image.Range, error) {
	return image.Range{Start: off, End: max(off, b.Size())}, nil
}

// Noise returns n incompressible bytes, the same for the same seed.
func Noise(seed uint64, n int) []byte {
	var key [32]byte
	for i := range 8 {
		key[i] = byte(seed >> (8 * i))
	}
	data := make([]byte, n)
	_, _ = rand.NewChaCha8(key).Read(data) // ChaCha8.Read cannot fail.
	return data
}
