package codec

import "ovc.example/ovc/internal/zstdenc"

// Encoder compresses with one codec. It is not safe for concurrent use.
type Encoder struct {
	Codec ID
	zstd  zstdenc.Encoder
}

// Append appends the encoding of src to dst.
func (e *Encoder) Append(dst, src, dict []byte) []byte {
	return e.zstd.Append(dst, src, dict)
}

// PackTable compresses the index or the notes.
func PackTable(table []byte) []byte {
	return (&Encoder{Codec: Zstd}).Append(nil, table, nil)
}
