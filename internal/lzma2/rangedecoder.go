package lzma2

import "encoding/binary"

// rangeFloor is the width below which a range coder moves on by a byte.
const rangeFloor = 1 << 24

// chunkBody is as large as any chunk's, so a 16-bit index needs no check. A
// stream that reads past its own bytes gets stale ones, and fails at its end.
type chunkBody [maxChunkBody]byte

// rangeDecoder is passed and returned by value, which keeps it in registers.
// Its width is at least rangeFloor between calls.
type rangeDecoder struct {
	body        *chunkBody
	pos         int
	width, code uint32
}

func newRangeDecoder(body *chunkBody) rangeDecoder {
	return rangeDecoder{body, 5, 1<<32 - 1, binary.BigEndian.Uint32(body[1:])}
}

// finished reports whether a body of the given size began and ended as an encoder leaves it.
func (r rangeDecoder) finished(size int) bool { return r.body[0] == 0 && r.pos == size && r.code == 0 }

func (r rangeDecoder) refill() rangeDecoder {
	if r.width < rangeFloor {
		return rangeDecoder{r.body, r.pos + 1, r.width << 8, r.code<<8 | uint32(r.body[uint16(r.pos)])}
	}
	return r
}

// flag decodes a bit that the caller will branch on.
func (r rangeDecoder) flag(p *prob) (rangeDecoder, bool) {
	bound := r.width >> probBits * uint32(*p)
	if r.code < bound {
		r.width = bound
		*p += (probOne - *p) >> adaptRate
		return r.refill(), false
	}
	r.width -= bound
	r.code -= bound
	*p -= *p >> adaptRate
	return r.refill(), true
}

// split decodes a bit without a branch and returns it in every place of mask.
// The caller adapts p and refills.
func (r rangeDecoder) split(p prob) (_ rangeDecoder, mask uint32) {
	bound := r.width >> probBits * uint32(p)
	mask = uint32((int64(bound) - int64(r.code) - 1) >> 63)
	r.code -= bound & mask
	r.width = bound + (r.width-2*bound)&mask
	return r, mask
}

// tree decodes a symbol below len(probs), a power of two, from the top bit down.
func (r rangeDecoder) tree(probs []prob) (rangeDecoder, uint32) {
	node, p := uint(1), probs[1]
	var mask uint32
	for 2*node+1 < uint(len(probs)) {
		// Loading both children now takes the load off the path from bit to bit.
		zero, one := probs[2*node], probs[2*node+1]
		r, mask = r.split(p)
		probs[node] = p.after(mask)
		node, p = 2*node+uint(mask&1), zero^(zero^one)&prob(mask)
		r = r.refill()
	}
	r, mask = r.split(p)
	probs[node] = p.after(mask)
	return r.refill(), uint32(2*node) - mask - uint32(len(probs))
}

// predicted decodes a literal that follows a match.
func (r rangeDecoder) predicted(probs *literalModel, prediction byte) (rangeDecoder, uint32) {
	node, agrees, expected := uint32(1), uint32(0x100), uint32(prediction)
	for node < 0x100 {
		expected <<= 1
		p := &probs[agrees+expected&agrees+node]
		var mask uint32
		r, mask = r.split(*p)
		*p = p.after(mask)
		node, agrees = 2*node-mask, agrees&^(expected^mask)
		r = r.refill()
	}
	return r, node - 0x100
}

// direct decodes n bits of even chance.
func (r rangeDecoder) direct(n uint32) (_ rangeDecoder, value uint32) {
	for range n {
		r.width >>= 1
		mask := uint32((int64(r.width) - int64(r.code) - 1) >> 63)
		r.code -= r.width & mask
		value = 2*value - mask
		r = r.refill()
	}
	return r, value
}
