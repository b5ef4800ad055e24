package lzma2

import "math/bits"

// packets decodes up to position end. It reports false for a match that
// begins before the dictionary or ends after end.
func (d *decoder) packets(r rangeDecoder, end int) (_ rangeDecoder, ok bool) {
	out, pos := d.out[:end], d.pos
	previous := d.byteAt(pos - 1)
	for pos < len(out) {
		var yes bool
		posState := d.posState(pos + len(d.dict))
		if r, yes = r.flag(&d.isMatch[d.state][posState]); !yes {
			var symbol uint32
			if probs := d.literalAt(pos+len(d.dict), previous); d.state.followsMatch() {
				r, symbol = r.predicted(probs, d.byteAt(pos-1-int(d.distances[0])))
			} else {
				r, symbol = r.tree(probs[:0x100])
			}
			previous, d.state = byte(symbol), d.state.afterLiteral()
			out[pos] = previous
			pos++
			continue
		}
		var length int
		if r, yes = r.flag(&d.isRepeat[d.state]); yes {
			r, length = d.repeat(r, posState)
		} else {
			r, length = d.match(r, posState)
		}
		if uint64(d.distances[0]) >= uint64(pos)+uint64(len(d.dict)) || length > len(out)-pos {
			return r, false
		}
		d.copyMatch(pos, pos-1-int(d.distances[0]), length)
		pos += length
		previous = out[pos-1]
	}
	d.pos = pos
	return r, true
}

// byteAt returns the byte at pos, where the dictionary lies below zero and zeros lie below that.
func (d *decoder) byteAt(pos int) byte {
	if pos >= 0 {
		return d.out[pos]
	}
	if pos += len(d.dict); pos >= 0 {
		return d.dict[pos]
	}
	return 0
}

func (d *decoder) copyMatch(to, from, length int) {
	const short = 16
	out, end := d.out, to+length
	if from < 0 {
		n := copy(out[to:end], d.dict[len(d.dict)+from:])
		to, from = to+n, 0
	} else if length <= min(short, to-from) && to+short <= len(out) {
		// What this writes past the match is overwritten later.
		block := [short]byte(out[from:])
		*(*[short]byte)(out[to:]) = block
		return
	}
	for to < end { // A match that overlaps itself doubles with each copy.
		to += copy(out[to:end], out[from:to])
	}
}

// repeat decodes a match at a recent distance, which it moves to the front.
func (d *decoder) repeat(r rangeDecoder, posState uint) (_ rangeDecoder, length int) {
	s := d.state
	r, yes := r.flag(&d.notFirst[s])
	if yes {
		index := uint32(1)
		if r, yes = r.flag(&d.notSecond[s]); yes {
			index = 2
			if r, yes = r.flag(&d.notThird[s]); yes {
				index = 3
			}
		}
		d.distances.promote(index)
	} else if r, yes = r.flag(&d.isLong[s][posState]); !yes {
		d.state = s.afterOneByte()
		return r, 1
	}
	d.state = s.afterRepeat()
	return r.length(&d.repeatLen, posState)
}

// match decodes a match at a new distance, which it puts in front.
func (d *decoder) match(r rangeDecoder, posState uint) (_ rangeDecoder, length int) {
	r, length = r.length(&d.matchLen, posState)
	r, distance := r.tree(d.slots[lengthClass(length)][:])
	if slot := distance; slot >= 4 {
		base, width := slotRange(slot)
		var middle, low uint32
		if slot < firstFarSlot {
			r, low = r.tree(d.nearTree(slot))
		} else {
			r, middle = r.direct(width - alignBits)
			r, low = r.tree(d.align[:])
			width = alignBits
		}
		distance = base + middle<<alignBits + reversed(low, width)
	}
	d.distances.push(distance)
	d.state = d.state.afterMatch()
	return r, length
}

// reversed mirrors a value of up to eight bits: the low bits of a distance go lowest first.
func reversed(value, width uint32) uint32 {
	return uint32(bits.Reverse8(uint8(value))) >> ((8 - width) % 8)
}

func (r rangeDecoder) length(m *lengthModel, posState uint) (rangeDecoder, int) {
	probs, base := m.low[posState][:], minMatch
	r, yes := r.flag(&m.notLow)
	if yes {
		probs, base = m.mid[posState][:], minMatch+8
		if r, yes = r.flag(&m.notMid); yes {
			probs, base = m.high[:], minMatch+16
		}
	}
	r, n := r.tree(probs)
	return r, base + int(n)
}
