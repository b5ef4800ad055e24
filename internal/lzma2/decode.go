package lzma2

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// errCorrupt is wrapped by every error of Decode.
var errCorrupt = errors.New("damaged LZMA2 stream")

func corrupt(cause string) error { return fmt.Errorf("%w: %s", errCorrupt, cause) }

// Decode fills dst from the raw LZMA2 stream src, as if dict had come before it
// in uncompressed chunks. The stream must hold exactly len(dst) bytes and end
// with its marker at the end of src. The format has no checksum, so damage or a
// wrong dictionary can go unnoticed. Decode takes time in proportion to dst and
// src, and dst may overlap neither src nor dict.
func Decode(dst, src, dict []byte) error {
	d := decoder{out: dst, dict: dict, leastControl: packedProperties}
	if len(dict) == 0 && len(src) > 0 && src[0] != endOfStream && !resetsDict(src[0]) {
		return corrupt("it needs a dictionary")
	}
	for len(src) > 0 && src[0] != endOfStream {
		var err error
		if src, err = d.chunk(src); err != nil {
			return err
		}
	}
	switch {
	case len(src) == 0:
		return corrupt(cutShort)
	case len(src) > 1:
		return corrupt("bytes follow its end")
	case d.pos < len(d.out):
		return corrupt("it holds less than expected")
	}
	return nil
}

const (
	cutShort = "it is cut short"
	tooLong  = "it holds more than expected"
)

type decoder struct {
	model
	dict         []byte
	out          []byte // From the last dictionary reset on.
	pos          int
	leastControl byte // That the next packed chunk may have.
	body         chunkBody
}

func resetsDict(control byte) bool { return control == storedResetDict || control >= packedResetDict }

// chunk decodes the chunk that begins src, and returns what follows it.
func (d *decoder) chunk(src []byte) ([]byte, error) {
	control := src[0]
	if resetsDict(control) {
		d.dict, d.out, d.pos, d.leastControl = nil, d.out[d.pos:], 0, packedProperties
	}
	if control > stored && control < d.leastControl {
		return nil, corrupt("a chunk is of an unknown kind or lacks its properties")
	}
	if control >= packed {
		return d.packedChunk(src)
	}
	if len(src) < 3 {
		return nil, corrupt(cutShort)
	}
	size, src := int(binary.BigEndian.Uint16(src[1:]))+1, src[3:]
	if size > len(src) {
		return nil, corrupt(cutShort)
	}
	if size > len(d.out)-d.pos {
		return nil, corrupt(tooLong)
	}
	d.pos += copy(d.out[d.pos:], src[:size])
	return src[size:], nil
}

func (d *decoder) packedChunk(src []byte) ([]byte, error) {
	if len(src) < 6 {
		return nil, corrupt(cutShort)
	}
	control := src[0]
	size := int(control&0x1F)<<16 + int(binary.BigEndian.Uint16(src[1:])) + 1
	bodySize, src := int(binary.BigEndian.Uint16(src[3:]))+1, src[5:]
	if control >= packedProperties {
		if d.properties, src = unpackProperties(src[0]), src[1:]; !d.valid() {
			return nil, corrupt("lc, lp or pb is out of range")
		}
	}
	if bodySize > len(src) {
		return nil, corrupt(cutShort)
	}
	if size > len(d.out)-d.pos {
		return nil, corrupt(tooLong)
	}
	if control >= packedResetState {
		d.reset(d.properties)
	}
	d.leastControl = packed
	copy(d.body[:], src[:bodySize])
	r, ok := d.packets(newRangeDecoder(&d.body), d.pos+size)
	if !ok {
		return nil, corrupt("a match reaches outside the data")
	}
	if !r.finished(bodySize) {
		return nil, corrupt("a chunk does not end where it says")
	}
	return src[bodySize:], nil
}
