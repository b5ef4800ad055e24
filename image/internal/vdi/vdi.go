// Package vdi reads the guest content of VirtualBox's dynamic and fixed images.
package vdi

import (
	"encoding/binary"

	"ovc.example/ovc/image/internal/layer"
)

// Magic is at MagicOffset, after a line of text.
const (
	Magic       = "\x7f\x10\xda\xbe"
	MagicOffset = 0x40
)

// Offsets in the header.
const (
	atVersion    = 0x44
	atType       = 0x4c
	atTable      = 0x154
	atData       = 0x158
	atSize       = 0x170
	atBlockSize  = 0x178
	atBlockExtra = 0x17c
	atBlocks     = 0x180
	atParent     = 0x1a8 // two UUIDs
	headerLength = 0x1c8
)

const (
	version11 = 0x00010001

	typeDynamic = 1
	typeFixed   = 2

	// discarded and the one value above it, never written, both read as zeros.
	discarded = 0xfffffffe
)

var le = binary.LittleEndian

// Open returns the disk in file.
func Open(file *layer.File) (layer.Layer, error) {
	h, err := file.Bytes(0, headerLength, "the header")
	if err != nil {
		return nil, err
	}
	field := func(at int) int64 { return int64(le.Uint32(h[at:])) }
	switch {
	case string(h[MagicOffset:][:len(Magic)]) != Magic:
		return nil, file.OtherFormat()
	case field(atVersion) != version11:
		return nil, file.Refused(layer.Unsupported, "has the version %d.%d", field(atVersion)>>16, field(atVersion)&0xffff)
	case field(atType) != typeDynamic && field(atType) != typeFixed || [32]byte(h[atParent:]) != [32]byte{}:
		return nil, file.Refused(layer.NeedsParent, "holds only the differences from a parent")
	case field(atBlockExtra) != 0:
		return nil, file.Refused(layer.Unsupported, "has extra data before each block")
	}
	data, blockSize := field(atData), field(atBlockSize)
	disk := &layer.Blocks{
		File: file, Length: int64(le.Uint64(h[atSize:])), BlockSize: blockSize, EntrySize: 4,
		Place: func(entry []byte) (int64, bool) {
			if index := int64(le.Uint32(entry)); index < discarded {
				return data + index*blockSize, true
			}
			return layer.Hole, true
		},
	}
	return disk, disk.SetFlatTable(field(atTable), field(atBlocks))
}
