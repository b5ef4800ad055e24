package lzma2

// rangeEncoder writes the body of one chunk. Unlike the bytes in body, to
// which a carry may yet be added, low is the part that is still open.
type rangeEncoder struct {
	body  []byte
	low   uint64
	width uint32
}

// rangeTail is how many bytes finish adds.
const rangeTail = 4

func (r *rangeEncoder) reset() { r.body, r.low, r.width = append(r.body[:0], 0), 0, 1<<32-1 }

func (r *rangeEncoder) finish() []byte {
	for range rangeTail {
		r.shift()
	}
	return r.body
}

func (r *rangeEncoder) shift() {
	if r.low>>32 != 0 {
		// The coded fraction stays below one, so a carry stops before the leading zero.
		i := len(r.body) - 1
		for r.body[i]++; r.body[i] == 0; r.body[i]++ {
			i--
		}
	}
	r.body = append(r.body, byte(r.low>>24))
	r.low, r.width = uint64(uint32(r.low)<<8), r.width<<8
}

func (r *rangeEncoder) bit(p *prob, bit uint32) {
	bound, mask := r.width>>probBits*uint32(*p), -bit
	r.low += uint64(bound & mask)
	r.width = bound + (r.width-2*bound)&mask
	*p = p.after(mask)
	if r.width < rangeFloor {
		r.shift()
	}
}

// tree codes a symbol of width bits from the top bit down.
func (r *rangeEncoder) tree(probs []prob, symbol, width uint32) {
	for symbol |= 1 << width; width > 0; width-- {
		r.bit(&probs[symbol>>width], symbol>>(width-1)&1)
	}
}

// predicted codes a literal that follows a match.
func (r *rangeEncoder) predicted(probs *literalModel, literal, prediction byte) {
	symbol, expected, agrees := uint32(literal)|0x100, uint32(prediction), uint32(0x100)
	for range 8 {
		expected <<= 1
		r.bit(&probs[agrees+expected&agrees+symbol>>8], symbol>>7&1)
		symbol <<= 1
		agrees &^= expected ^ symbol
	}
}

// direct codes the low n bits of value at even chance.
func (r *rangeEncoder) direct(value, n uint32) {
	for ; n > 0; n-- {
		r.width >>= 1
		r.low += uint64(r.width & -(value >> (n - 1) & 1))
		if r.width < rangeFloor {
			r.shift()
		}
	}
}

func (r *rangeEncoder) length(m *lengthModel, length int, posState uint) {
	switch n := uint32(length - minMatch); {
	case n < 8:
		r.bit(&m.notLow, 0)
		r.tree(m.low[posState][:], n, 3)
	case n < 16:
		r.bit(&m.notLow, 1)
		r.bit(&m.notMid, 0)
		r.tree(m.mid[posState][:], n-8, 3)
	default:
		r.bit(&m.notLow, 1)
		r.bit(&m.notMid, 1)
		r.tree(m.high[:], n-16, 8)
	}
}
