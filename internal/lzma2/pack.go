package lzma2

import "ovc.example/ovc/internal/lz"

// packet is a literal or a match.
type packet struct {
	length uint32
	source uint32 // An index of the recent distances, firstDistance plus a new one, or literal.
}

const (
	literal       = 4
	firstDistance = 5
)

// apply moves a state and its recent distances past p.
func (p packet) apply(s state, distances *recent) state {
	switch {
	case p.source == literal:
		return s.afterLiteral()
	case p.source >= firstDistance:
		distances.push(p.source - firstDistance)
		return s.afterMatch()
	case p.length == 1:
		return s.afterOneByte()
	default:
		distances.promote(p.source)
		return s.afterRepeat()
	}
}

// packer codes packets.
type packer struct {
	model
	rangeEncoder
	view lz.View
}

// byteBefore returns the byte that gives a literal at pos its context.
func byteBefore(v lz.View, pos int) byte {
	if pos == 0 {
		return 0
	}
	return v.Byte(pos - 1)
}

func (c *packer) pack(p packet, pos int) {
	s, posState := c.state, c.posState(pos)
	switch {
	case p.source == literal:
		c.bit(&c.isMatch[s][posState], 0)
		if probs := c.literalAt(pos, byteBefore(c.view, pos)); s.followsMatch() {
			c.predicted(probs, c.view.Byte(pos), c.view.Byte(pos-1-int(c.distances[0])))
		} else {
			c.tree(probs[:], uint32(c.view.Byte(pos)), 8)
		}
	case p.source >= firstDistance:
		c.bit(&c.isMatch[s][posState], 1)
		c.bit(&c.isRepeat[s], 0)
		c.length(&c.matchLen, int(p.length), posState)
		c.distance(p.source-firstDistance, int(p.length))
	default:
		c.bit(&c.isMatch[s][posState], 1)
		c.bit(&c.isRepeat[s], 1)
		c.repeat(p, posState)
	}
	c.state = p.apply(s, &c.distances)
}

func (c *packer) repeat(p packet, posState uint) {
	s := c.state
	c.bit(&c.notFirst[s], min(p.source, 1))
	if p.source == 0 {
		c.bit(&c.isLong[s][posState], min(p.length-1, 1))
	} else {
		c.bit(&c.notSecond[s], p.source/2)
		if p.source >= 2 {
			c.bit(&c.notThird[s], p.source-2)
		}
	}
	if p.length > 1 {
		c.length(&c.repeatLen, int(p.length), posState)
	}
}

func (c *packer) distance(distance uint32, length int) {
	slot := slotOf(distance)
	c.tree(c.slots[lengthClass(length)][:], slot, 6)
	if slot < 4 {
		return
	}
	base, width := slotRange(slot)
	if slot < firstFarSlot {
		c.tree(c.nearTree(slot), reversed(distance-base, width), width)
		return
	}
	c.direct(distance>>alignBits, width-alignBits)
	c.tree(c.align[:], reversed(distance%(1<<alignBits), alignBits), alignBits)
}
