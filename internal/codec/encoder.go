package codec

import (
	"ovc.example/ovc/internal/lz"
	"ovc.example/ovc/internal/lzma2"
	"ovc.example/ovc/internal/zstdenc"
)

// Encoder compresses with Zstd or LZMA2. It is not safe for concurrent use.
type Encoder struct {
	Codec ID

	zstd  zstdenc.Encoder
	lzma2 lzma2.Encoder
}

// Append appends the encoding of src to dst.
func (e *Encoder) Append(dst, src, dict []byte) []byte {
	if e.Codec == LZMA2 {
		return e.lzma2.Append(dst, src, dict)
	}
	// On data that is nearly all repeats, a careful parse costs as much time as elsewhere and saves little.
	e.zstd.Effort = zstdenc.Default
	if lz.Estimate(src) < len(src)/8 {
		e.zstd.Effort = zstdenc.Fast
	}
	return e.zstd.Append(dst, src, dict)
}

// PackTable compresses the index or the notes.
func PackTable(table []byte) []byte {
	return (&zstdenc.Encoder{Effort: zstdenc.Best}).Append(nil, table, nil)
}
