package filter

import (
	"encoding/binary"
	"math/bits"
)

// guess returns X86 or ARM64 if a chunk looks like such code, Rows and a stride
// if it looks like a table, and otherwise no filter.
func guess(data []byte) Filter {
	switch {
	case looksLikeX86(data):
		return Filter{Kind: X86}
	case looksLikeARM64(data):
		return Filter{Kind: ARM64}
	}
	if stride := likelyStride(data); stride > 0 {
		return Filter{Kind: Rows, Stride: uint16(stride)}
	}
	return Filter{}
}

const lanes = 0x0101010101010101

// zeroBytes has bit 7 set in each byte of word that is zero.
func zeroBytes(word uint64) uint64 {
	return ^(word&(0x7f*lanes) + 0x7f*lanes | word) & (0x80 * lanes)
}

// looksLikeX86 counts near calls. Code has one in about 100 bytes, and noise one in 30,000.
func looksLikeX86(data []byte) bool {
	calls, prefixes := 0, 0
	for i := 0; i+12 <= len(data); i += 8 {
		opcodes, tops := binary.LittleEndian.Uint64(data[i:]), binary.LittleEndian.Uint64(data[i+4:])
		calls += bits.OnesCount64(zeroBytes(opcodes^0xe8*lanes) & (zeroBytes(tops) | zeroBytes(^tops)))
		// Tables of small numbers can pass for calls, but they lack the opcodes of mov.
		prefixes += bits.OnesCount64(zeroBytes(opcodes&(0xfd*lanes) ^ 0x89*lanes))
	}
	return calls*1024 > len(data) && prefixes*128 > len(data)
}

// looksLikeARM64 counts BL instructions that go less than 4 MiB.
func looksLikeARM64(data []byte) bool {
	calls := 0
	for i := 0; i+4 <= len(data); i += 4 {
		if top := binary.LittleEndian.Uint32(data[i:]) >> 20; top == 0x940 || top == 0x97f {
			calls++
		}
	}
	return calls*512 > len(data)
}

// strides are the record sizes that are looked for where no one knows the true one.
var strides = [...]int{4, 8, 12, 16, 24, 32}

// likelyStride returns the distance at which most bytes of a sample repeat, or 0.
func likelyStride(data []byte) int {
	const sample, longest = 512, 32
	if len(data) < sample+longest {
		return 0
	}
	data = data[(len(data)-sample-longest)/2:]
	repeats := func(stride int) (count int) {
		for i := longest; i < longest+sample; i += 8 {
			count += bits.OnesCount64(zeroBytes(binary.LittleEndian.Uint64(data[i:]) ^ binary.LittleEndian.Uint64(data[i-stride:])))
		}
		return count
	}
	// A stride must beat an odd one, at which only runs repeat, and clearly beat the shorter ones.
	best, needed := 0, max(sample/3, repeats(3)+sample/10)
	for _, stride := range strides {
		if count := repeats(stride); count >= needed {
			best, needed = stride, count+sample/24
		}
	}
	return best
}
