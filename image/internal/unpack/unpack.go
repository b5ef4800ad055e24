// Package unpack decodes gzip, xz and zstd files as their own tools do: all
// members in a row, with every checksum checked.
package unpack

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"ovc.example/ovc/internal/packed"
)

// The compressions, by the names of their tools.
const (
	Gzip = "gzip"
	XZ   = "xz"
	Zstd = "zstd"
)

const (
	// MagicLength is how many bytes Detect needs.
	MagicLength = 6

	// maxWindow is twice the dictionary of xz -9, and the most that zstd takes unasked.
	maxWindow = 128 << 20

	bufferSize = 1 << 20
	holeSize   = 4 << 10
)

var (
	// ErrUnsupported marks a stream that may be sound, but needs its own tool.
	ErrUnsupported = errors.New("it needs a window of more than 128 MiB, a dictionary, or a filter that ovc lacks")
	// ErrTooLarge marks a stream that unpacks to more than the limit.
	ErrTooLarge = errors.New("it unpacks to too many bytes")
	// ErrDamaged marks a stream that does not decode.
	ErrDamaged = errors.New("it is damaged or cut short")
)

// Detect returns the compression of a file that begins with head, or "".
func Detect(head []byte) string {
	if name := packed.Compression(head); name == Gzip || name == XZ || name == Zstd {
		return name
	}
	return ""
}

// Sparse unpacks src into dst and returns the length of the content. It does
// not write blocks of zeros. Errors of src and dst are returned as they are.
func Sparse(dst io.WriterAt, src io.Reader, compression string, limit int64) (size int64, err error) {
	input := &source{r: src}
	stream, err := open(bufio.NewReaderSize(input, 64<<10), compression, limit)
	if err != nil {
		return 0, input.explain(err)
	}
	buffer := make([]byte, min(bufferSize, limit+1))
	for {
		n, err := fill(stream, buffer)
		if err != nil && (err != io.EOF || input.err != nil) {
			return 0, input.explain(err)
		}
		if int64(n) > limit-size {
			return 0, ErrTooLarge
		}
		if err := writeSparse(dst, buffer[:n], size); err != nil {
			return 0, err
		}
		if size += int64(n); err == io.EOF {
			return size, nil
		}
	}
}

func open(input *bufio.Reader, compression string, limit int64) (io.Reader, error) {
	switch compression {
	case Gzip:
		return newMembers(input)
	case XZ:
		return xz.NewReader(input, maxWindow)
	}
	var first zstd.Header
	if head, _ := input.Peek(zstd.HeaderMaxSize); first.Decode(head) == nil && first.FrameContentSize > uint64(limit) {
		return nil, ErrTooLarge
	}
	// With a concurrency of one the decoder has no goroutines, and needs no Close.
	// In its low-memory mode it would move the whole window for each MiB.
	return zstd.NewReader(exactReader{input},
		zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderLowmem(false))
}

// fill is io.ReadFull, except that it keeps a clean end apart from io.ErrUnexpectedEOF.
func fill(r io.Reader, p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var more int
		more, err = r.Read(p[n:])
		n += more
	}
	return n, err
}

var zeros [holeSize]byte

func writeSparse(dst io.WriterAt, p []byte, off int64) error {
	start := 0 // of the data that is yet to be written
	for at := 0; start < len(p); at += holeSize {
		at = min(at, len(p))
		if block := p[at:min(at+holeSize, len(p))]; !bytes.Equal(block, zeros[:len(block)]) {
			continue
		}
		if start < at {
			if _, err := dst.WriteAt(p[start:at], off+int64(start)); err != nil {
				return err
			}
		}
		start = at + holeSize
	}
	return nil
}

// source remembers why reading failed, which a decoder may hide.
type source struct {
	r   io.Reader
	err error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if err != nil && err != io.EOF {
		s.err = err
	}
	return n, err
}

func (s *source) explain(err error) error {
	if s.err != nil {
		return s.err
	}
	for _, known := range []error{
		xz.ErrMemlimit, xz.ErrOptions, xz.ErrUnsupportedCheck,
		zstd.ErrWindowSizeExceeded, zstd.ErrDecoderSizeExceeded, zstd.ErrUnknownDictionary,
	} {
		if errors.Is(err, known) {
			return ErrUnsupported
		}
	}
	if errors.Is(err, ErrTooLarge) {
		return err
	}
	return fmt.Errorf("%w (%v)", ErrDamaged, err)
}
