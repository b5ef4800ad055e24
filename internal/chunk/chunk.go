// Package chunk holds what all of ovc agrees on about its 4 KiB chunks.
package chunk

import (
	"bytes"
	"errors"
	"io"

	"ovc.example/ovc/image"
)

// Size is the length of a whole chunk.
const Size = 4096

// RoundUp rounds n, which is not negative, up to whole chunks.
func RoundUp(n int64) int64 { return (n + Size - 1) &^ (Size - 1) }

// Uniform reports whether data is one byte repeated.
func Uniform(data []byte) bool {
	return len(data) == 0 || bytes.Equal(data[1:], data[:len(data)-1])
}

// Zero reports whether data holds only zeros.
func Zero(data []byte) bool {
	return len(data) == 0 || data[0] == 0 && Uniform(data)
}

// Fill sets every byte of data to value.
func Fill(data []byte, value byte) {
	if value == 0 || len(data) == 0 {
		clear(data)
		return
	}
	data[0] = value
	for done := 1; done < len(data); done *= 2 {
		copy(data[done:], data[:done])
	}
}

// ReadFull fills p from off. Reaching the end of r first is an error.
func ReadFull(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	if n == len(p) && (err == nil || errors.Is(err, io.EOF)) {
		return nil
	}
	if err == nil || err == io.EOF { // A wrapped EOF already names its file.
		return io.ErrUnexpectedEOF
	}
	return err
}

// ReadPadded fills p from off, with zeros for what lies before or after img.
func ReadPadded(img image.Image, p []byte, off int64) error {
	start, end := max(off, 0), min(off+int64(len(p)), img.Size())
	if start >= end {
		clear(p)
		return nil
	}
	clear(p[:start-off])
	clear(p[end-off:])
	return ReadFull(img, p[start-off:end-off], start)
}
