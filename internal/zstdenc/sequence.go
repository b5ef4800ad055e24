package zstdenc

import "math/bits"

const (
	minMatch = 3
	// maxRun bounds both lengths of a sequence, so that blocks can end between sequences.
	maxRun = 1 << 14
)

// sequence is a run of literals and then a match, which may be empty.
type sequence struct {
	litLen, matchLen uint16
	offset           uint32
	// offsetCode is what the parser expects. The block writer works it out
	// anew, since a block stored raw leaves the decoder's offsets as they were.
	offsetCode uint8
}

func (s sequence) size() int { return int(s.litLen) + int(s.matchLen) }

// recent holds the repeat offsets, the latest first.
type recent struct{ first, second, third uint32 }

var initialOffsets = recent{1, 4, 8}

// after returns the offsets once a match at offset has been coded as cheaply as can be.
func (r recent) after(offset uint32) recent {
	next := recent{offset, r.first, r.second}
	if offset == r.second {
		next.third = r.third
	}
	if offset == r.first {
		next.second, next.third = r.second, r.third
	}
	return next
}

// candidates returns the offsets that the values 1 to 3 stand for. The third may be zero.
func (r recent) candidates(litLen int) recent {
	if litLen == 0 {
		return recent{r.second, r.third, r.first - 1}
	}
	return r
}

// encode returns the format's offset value for a match, and updates r as a decoder will.
func (r *recent) encode(offset uint32, litLen int) uint32 {
	c, value := r.candidates(litLen), offset+3
	if offset == c.third {
		value = 3
	}
	if offset == c.second {
		value = 2
	}
	if offset == c.first {
		value = 1
	}
	rank := value
	if litLen == 0 {
		rank++
	}
	next := recent{offset, r.first, r.second}
	if rank <= 2 {
		next.third = r.third
	}
	if rank == 1 {
		next.second = r.second
	}
	*r = next
	return value
}

// The sizes of the three alphabets.
const (
	litLenCodes   = 36
	offsetCodes   = 29
	matchLenCodes = 53
)

// The number of extra bits that follow each length code.
var (
	litLenBits   = [litLenCodes]uint8{16: 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}
	matchLenBits = [matchLenCodes]uint8{32: 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}

	shortLitLenCodes   = shortCodes(litLenBits[:])
	shortMatchLenCodes = shortCodes(matchLenBits[:])
)

func shortCodes(extraBits []uint8) (codes [128]uint8) {
	for code, n := 0, 0; n < len(codes); code++ {
		for range 1 << extraBits[code] {
			codes[n] = uint8(code)
			n++
		}
	}
	return codes
}

func litLenCode(n int) uint8 {
	if uint(n) < 128 {
		return shortLitLenCodes[n]
	}
	return uint8(bits.Len(uint(n)) + 18)
}

func matchLenCode(n int) uint8 {
	if uint(n-minMatch) < 128 {
		return shortMatchLenCodes[n-minMatch]
	}
	return uint8(bits.Len(uint(n-minMatch)) + 35)
}

func offsetCode(value uint32) uint8 { return uint8(bits.Len32(value|1) - 1) }

// histogram counts the symbols of some sequences.
type histogram struct {
	literals  [256]uint32
	litLens   [litLenCodes]uint32
	offsets   [offsetCodes]uint32
	matchLens [matchLenCodes]uint32
}

func (h *histogram) alphabets() [4][]uint32 {
	return [4][]uint32{h.literals[:], h.litLens[:], h.offsets[:], h.matchLens[:]}
}

// count adds a sequence whose literals begin src.
func (h *histogram) count(s sequence, src []byte) {
	for _, b := range src[:s.litLen] {
		h.literals[b]++
	}
	if s.matchLen > 0 {
		h.litLens[litLenCode(int(s.litLen))]++
		h.offsets[s.offsetCode]++
		h.matchLens[matchLenCode(int(s.matchLen))]++
	}
}

func sum(counts []uint32) (total uint32) {
	for _, c := range counts {
		total += c
	}
	return total
}
