package store

import (
	"io"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

// Gathered reads a store out of the images in which its bytes have their homes.
type Gathered struct {
	Homes  format.Places
	Images []io.ReaderAt
}

// ReadAt reads a range that lies inside the store.
func (g Gathered) ReadAt(p []byte, off int64) (n int, err error) {
	for home := range g.Homes.Within(off, off+int64(len(p))) {
		if err := chunk.ReadFull(g.Images[home.Image], p[n:][:home.Len], home.At); err != nil {
			return n, err
		}
		n += int(home.Len)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}
