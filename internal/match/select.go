package match

import "encoding/binary"

const (
	lanes = 0x0101010101010101
	// blockSize is the positions that one word of flags covers.
	blockSize = 64
	// selectedValue is what the mix of an anchor's first four bytes equals, as far
	// as the mask goes. It is not 0, so zeros have no anchors.
	selectedValue = 0x2b
)

// selectPortably sets a bit of flags for each position of data that is an anchor.
// The mask is one less than the spacing, so the anchors at a wider spacing are
// among those at a narrower one. It reads three bytes past the last block.
func selectPortably(flags []uint64, data []byte, mask byte) {
	masks := uint64(mask) * lanes
	for block := range flags {
		window := (*[blockSize + 3]byte)(data[block*blockSize:])
		flags[block] = selectInWord(window[0:], masks) | selectInWord(window[8:], masks)<<8 |
			selectInWord(window[16:], masks)<<16 | selectInWord(window[24:], masks)<<24 |
			selectInWord(window[32:], masks)<<32 | selectInWord(window[40:], masks)<<40 |
			selectInWord(window[48:], masks)<<48 | selectInWord(window[56:], masks)<<56
	}
}

func selectInWord(data []byte, masks uint64) uint64 {
	mix := binary.LittleEndian.Uint64(data) ^
		binary.LittleEndian.Uint64(data[1:])<<1&(0xfe*lanes) ^
		binary.LittleEndian.Uint64(data[2:])>>2&(0x3f*lanes) ^
		binary.LittleEndian.Uint64(data[3:])<<2&(0xfc*lanes)
	// The product gathers the top bits of the eight bytes.
	return (^((mix^selectedValue*lanes)&masks + 0x7f*lanes) & (0x80 * lanes)) * 0x0002040810204081 >> 56
}
