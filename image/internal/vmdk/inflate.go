package vmdk

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/zlib"
)

// markerLength is that of the sector number and the length before a compressed grain.
const markerLength = 12

var inflaters = sync.Pool{New: func() any { return new(inflater) }}

// inflater keeps the state that is costly to make anew for each grain.
type inflater struct {
	input  []byte
	stream io.Reader
}

// inflate is the Decompress of layer.Blocks.
func (s *sparse) inflate(p []byte, grain, at int64) error {
	marker, err := s.file.Bytes(at, markerLength, "a compressed grain")
	if err != nil {
		return err
	}
	length := int64(le.Uint32(marker[8:]))
	if sectors(le.Uint64(marker)) != grain*s.grain || length > 2*s.grain {
		return s.file.Damaged("the compressed grain at %d has the wrong marker", at)
	}
	z := inflaters.Get().(*inflater)
	defer inflaters.Put(z)
	z.input = slices.Grow(z.input[:0], int(length))[:length]
	if err := s.file.Read(z.input, at+markerLength, "a compressed grain"); err != nil {
		return err
	}
	if err := z.decode(p, s.grain-int64(len(p))); err != nil {
		return s.file.Damaged("the compressed grain at %d does not decode (%v)", at, err)
	}
	return nil
}

// decode fills p, and goes on to the checksum. A disk's last grain may be padded.
func (z *inflater) decode(p []byte, maxPadding int64) (err error) {
	if resetter, ok := z.stream.(zlib.Resetter); ok {
		err = resetter.Reset(bytes.NewReader(z.input), nil)
	} else {
		z.stream, err = zlib.NewReader(bytes.NewReader(z.input))
	}
	if err != nil {
		z.stream = nil
		return err
	}
	if _, err := io.ReadFull(z.stream, p); err != nil {
		return err
	}
	padding, err := io.Copy(io.Discard, io.LimitReader(z.stream, maxPadding+1))
	if padding > maxPadding {
		return errors.New("it is too long")
	}
	return err
}
