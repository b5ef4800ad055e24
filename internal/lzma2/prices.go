package lzma2

import "ovc.example/ovc/internal/lz"

const (
	priceShift = 6
	bitPrice   = 1 << priceShift
)

// chancePrices holds the price of a bit by its chance.
var chancePrices = func() (table [probOne]uint16) {
	for p := range table {
		table[p] = uint16((probBits<<lz.LogShift - lz.Log2(uint32(p)) + 1<<(lz.LogShift-priceShift-1)) >> (lz.LogShift - priceShift))
	}
	return table
}()

func (p prob) price(bit uint32) uint32 { return uint32(chancePrices[((uint32(p)^-bit)+bit)%probOne]) }

func literalPrice(probs *literalModel, literal byte) (price uint32) {
	for symbol := uint32(literal) | 0x100; symbol > 1; symbol >>= 1 {
		price += probs[uint8(symbol>>1)].price(symbol & 1)
	}
	return price
}

func predictedPrice(probs *literalModel, literal, prediction byte) (price uint32) {
	symbol, expected, agrees := uint32(literal)|0x100, uint32(prediction), uint32(0x100)
	for range 8 {
		expected <<= 1
		price += probs[agrees+expected&agrees+symbol>>8].price(symbol >> 7 & 1)
		symbol <<= 1
		agrees &^= expected ^ symbol
	}
	return price
}

// priceTree sets prices[s] to base plus the price of symbol s in the tree probs.
func priceTree(prices []uint32, probs []prob, base uint32) {
	prices[0] = base
	for level := 1; level < len(probs); level *= 2 {
		for i := level - 1; i >= 0; i-- {
			p, parent := probs[level+i], prices[i]
			prices[2*i], prices[2*i+1] = parent+p.price(0), parent+p.price(1)
		}
	}
}

// lengthPrices is indexed by position state and length.
type lengthPrices [maxPosStates][maxMatch + 1]uint32

func (l *lengthPrices) update(m *lengthModel, posStates int) {
	high := l[0][minMatch+16:]
	priceTree(high, m.high[:], m.notLow.price(1)+m.notMid.price(1))
	for i := range posStates {
		priceTree(l[i][minMatch:], m.low[i][:], m.notLow.price(0))
		priceTree(l[i][minMatch+8:], m.mid[i][:], m.notLow.price(1)+m.notMid.price(0))
		copy(l[i][minMatch+16:], high)
	}
}

// prices holds what is too slow to work out from the model at each use.
type prices struct {
	matchLen, repeatLen lengthPrices

	slots [lengthClasses][slotCount]uint32 // With their unmodelled bits.
	near  [nearDistances]uint32
	align [1 << alignBits]uint32
}

func (p *prices) update(m *model) {
	p.matchLen.update(&m.matchLen, 1<<m.pb)
	p.repeatLen.update(&m.repeatLen, 1<<m.pb)
	for class := range p.slots {
		priceTree(p.slots[class][:], m.slots[class][:], 0)
		for slot := uint32(firstFarSlot); slot < slotCount; slot++ {
			_, width := slotRange(slot)
			p.slots[class][slot] += (width - alignBits) * bitPrice
		}
	}
	for slot := uint32(4); slot < firstFarSlot; slot++ {
		base, width := slotRange(slot)
		priceReversed(p.near[base:], m.nearTree(slot), width)
	}
	priceReversed(p.align[:], m.align[:], alignBits)
}

func priceReversed(prices []uint32, probs []prob, width uint32) {
	var mirrored [nearDistances / 4]uint32
	priceTree(mirrored[:], probs, 0)
	for i := range uint32(len(probs)) {
		prices[i] = mirrored[reversed(i, width)]
	}
}

// distance returns a distance's slot and the price of the modelled bits after the slot.
func (p *prices) distance(distance uint32) (slot, price uint32) {
	if distance < nearDistances {
		return slotOf(distance), p.near[distance]
	}
	return slotOf(distance), p.align[distance%(1<<alignBits)]
}

// repeatPrice returns the price of choosing a recent distance for a match of two bytes or more.
func (m *model) repeatPrice(index uint32, s state, posState uint) uint32 {
	switch index {
	case 0:
		return m.notFirst[s].price(0) + m.isLong[s][posState].price(1)
	case 1:
		return m.notFirst[s].price(1) + m.notSecond[s].price(0)
	default:
		return m.notFirst[s].price(1) + m.notSecond[s].price(1) + m.notThird[s].price(index-2)
	}
}
