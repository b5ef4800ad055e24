package lzma2

import "math/bits"

const (
	minMatch = 2
	maxMatch = 273

	stateCount    = 12
	maxPosStates  = 16
	maxContexts   = 16 // Of literals: lc + lp is at most 4.
	lengthClasses = 4  // Lengths 2, 3, 4 and the rest each have their own distance slots.

	slotCount = 64
	// From this slot on, a distance's middle bits are not modelled, and its last alignBits are.
	firstFarSlot  = 14
	nearDistances = 1 << (firstFarSlot / 2)
	alignBits     = 4
)

// prob is the chance of a zero bit, in units of 1 / probOne.
type prob uint16

const (
	probBits  = 11
	probOne   = 1 << probBits
	adaptRate = 5
)

// after returns the chance once a bit has been seen; mask is that bit in every place.
func (p prob) after(mask uint32) prob {
	// The arithmetic shift rounds down, which the target for a one makes up for.
	target := probOne - mask&(probOne-(1<<adaptRate-1))
	return p + prob((int32(target)-int32(p))>>adaptRate)
}

// state sums up the kinds of the last few packets.
type state uint8

func (s state) followsMatch() bool { return s >= 7 }

func (s state) afterLiteral() state { return state(uint64(0x546543210000) >> (s % 16 * 4) % 16) }

func (s state) afterMatch() state   { return s.pick(7, 10) }
func (s state) afterRepeat() state  { return s.pick(8, 11) }
func (s state) afterOneByte() state { return s.pick(9, 11) }

func (s state) pick(fromLiteral, fromMatch state) state {
	if s.followsMatch() {
		return fromMatch
	}
	return fromLiteral
}

// recent holds the repeat distances, the latest first. A distance is the format's: one less than the offset.
type recent [4]uint32

// promote moves the distance at index i to the front.
func (r *recent) promote(i uint32) {
	for ; i > 0; i-- {
		r[i%4], r[(i-1)%4] = r[(i-1)%4], r[i%4]
	}
}

func (r *recent) push(distance uint32) { r[0], r[1], r[2], r[3] = distance, r[0], r[1], r[2] }

// properties are the format's lc, lp and pb.
type properties struct{ lc, lp, pb uint8 }

func (p properties) valid() bool { return p.lc <= 4 && p.lp <= 4-p.lc && p.pb <= 4 }
func (p properties) pack() byte  { return (p.pb*5+p.lp)*9 + p.lc }

func unpackProperties(b byte) properties { return properties{b % 9, b / 9 % 5, b / 45} }

// literalModel is a bit tree, then two more for the bits that have so far agreed with a predicted byte.
type literalModel [0x300]prob

type lengthModel struct {
	notLow, notMid prob
	low, mid       [maxPosStates][8]prob
	high           [256]prob
}

// model is all that coder and decoder learn from the packets so far.
type model struct {
	properties
	state     state
	distances recent

	isMatch, isLong                         [stateCount][maxPosStates]prob
	isRepeat, notFirst, notSecond, notThird [stateCount]prob
	matchLen, repeatLen                     lengthModel

	slots    [lengthClasses][slotCount]prob
	near     [nearDistances]prob // The trees of the slots below firstFarSlot.
	align    [1 << alignBits]prob
	literals [maxContexts]literalModel
}

func even(groups ...[]prob) {
	for _, group := range groups {
		for i := range group {
			group[i] = probOne / 2
		}
	}
}

func (m *model) reset(p properties) {
	m.properties, m.state, m.distances = p, 0, recent{}
	even(m.isRepeat[:], m.notFirst[:], m.notSecond[:], m.notThird[:], m.near[:], m.align[:])
	for s := range stateCount {
		even(m.isMatch[s][:], m.isLong[s][:])
	}
	for class := range m.slots {
		even(m.slots[class][:])
	}
	for context := range 1 << (p.lc + p.lp) {
		even(m.literals[context][:])
	}
	for _, l := range [...]*lengthModel{&m.matchLen, &m.repeatLen} {
		l.notLow, l.notMid = probOne/2, probOne/2
		even(l.high[:])
		for i := range maxPosStates {
			even(l.low[i][:], l.mid[i][:])
		}
	}
}

func (m *model) posState(pos int) uint { return uint(pos) & (1<<(m.pb%8) - 1) % maxPosStates }

func (m *model) literalAt(pos int, previous byte) *literalModel {
	context := (uint(pos)&(1<<(m.lp%8)-1)<<8 | uint(previous)) << (m.lc % 8) >> 8
	return &m.literals[context%maxContexts]
}

func lengthClass(length int) int { return min(length-minMatch, lengthClasses-1) }

// slotOf returns the place of a distance's top bit, doubled, plus the bit below it.
func slotOf(distance uint32) uint32 {
	if distance < 4 {
		return distance
	}
	width := uint32(bits.Len32(distance)) - 2
	return 2*width + distance>>(width%32)
}

// slotRange returns the first distance of a slot from 4 on, and how many bits tell the rest.
func slotRange(slot uint32) (base, width uint32) {
	width = slot/2 - 1
	return (2 | slot&1) << (width % 32), width
}

// nearTree returns the bit tree of a slot from 4 up to firstFarSlot.
func (m *model) nearTree(slot uint32) []prob {
	base, width := slotRange(slot)
	return m.near[base:][:1<<width]
}
