package qcow2

import (
	"bytes"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
)

const (
	sectorSize = 512
	// maxZstdWindow is four times the largest cluster.
	maxZstdWindow = 8 << 20
)

func (img *Image) decompress(cluster []byte, entry uint64) error {
	offsetBits := 62 - (img.clusterBits - 8)
	host := int64(entry & (1<<offsetBits - 1))
	sectors := int64(entry&^flagCompressed>>offsetBits) + 1 // two clusters' worth at most
	// The file may end within the last sector.
	length := max(1, min(sectors*sectorSize-host%sectorSize, img.file.Size()-host))

	d, ok := decompressors.Get().(*decompressor)
	if !ok {
		d = new(decompressor)
	}
	defer decompressors.Put(d)
	if int64(cap(d.input)) < length {
		d.input = make([]byte, max(length, img.clusterSize()))
	}
	if err := img.file.Read(d.input[:length], host, "a compressed cluster"); err != nil {
		return err
	}
	// The exact length is not recorded, so the stream is followed by other bytes.
	stream, err := d.open(img.compression, bytes.NewReader(d.input[:length]))
	if err == nil {
		_, err = io.ReadFull(stream, cluster)
	}
	if err != nil {
		return img.file.Damaged("the compressed cluster at %d does not decode (%v)", host, err)
	}
	return nil
}

var decompressors sync.Pool

// decompressor keeps the state that is costly to make anew for each cluster.
type decompressor struct {
	input   []byte
	deflate io.Reader
	zstd    *zstd.Decoder
}

func (d *decompressor) open(compression byte, input io.Reader) (stream io.Reader, err error) {
	if compression == compressionDeflate {
		if resetter, ok := d.deflate.(flate.Resetter); ok {
			return d.deflate, resetter.Reset(input, nil)
		}
		d.deflate = flate.NewReader(input)
		return d.deflate, nil
	}
	if d.zstd != nil {
		return d.zstd, d.zstd.Reset(input)
	}
	// With a concurrency of one the decoder has no goroutines, and needs no Close.
	d.zstd, err = zstd.NewReader(input, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	return d.zstd, err
}
