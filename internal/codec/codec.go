// Package codec is the general-purpose compressors of the overlay format,
// behind one interface.
package codec

import (
	"errors"
	"fmt"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/internal/lzma2"
)

// ID is a codec's number in the format.
type ID uint8

// The codecs.
const (
	Stored ID = iota
	Zstd
	LZMA2
)

// maxWindow covers the largest table, and a segment with its dictionary.
const maxWindow = 256 << 20

// Decoder decodes any codec. The zero value is ready. It is not safe for concurrent use.
type Decoder struct {
	zstd *zstd.Decoder
}

var errLength = errors.New("compressed data has the wrong length")

// Decode fills dst exactly from src, which was encoded with dict.
func (d *Decoder) Decode(id ID, dst, src, dict []byte) error {
	switch id {
	case Stored:
		if len(src) != len(dst) {
			return errLength
		}
		copy(dst, src)
		return nil
	case Zstd:
		return d.decodeZstd(dst, src, dict)
	case LZMA2:
		return lzma2.Decode(dst, src, dict)
	default:
		return fmt.Errorf("codec %d is unknown", id)
	}
}

func (d *Decoder) decodeZstd(dst, src, dict []byte) (err error) {
	if d.zstd == nil {
		// With a concurrency of one it starts no goroutine, so it needs no Close.
		d.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return err
		}
	}
	dictionary := zstd.WithDecoderDictDelete()
	if len(dict) > 0 {
		dictionary = zstd.WithDecoderDictRaw(0, dict)
	}
	if err := d.zstd.ResetWithOptions(nil, dictionary); err != nil {
		return err
	}
	out, err := d.zstd.DecodeAll(src, dst[:0:len(dst)])
	if err == nil && len(out) != len(dst) {
		return errLength
	}
	if err == nil && len(out) > 0 && &out[0] != &dst[0] {
		copy(dst, out)
	}
	return err
}

// UnpackTable decodes what PackTable made of size bytes.
func UnpackTable(packed []byte, size int64) ([]byte, error) {
	table := make([]byte, size)
	return table, new(Decoder).Decode(Zstd, table, packed, nil)
}
