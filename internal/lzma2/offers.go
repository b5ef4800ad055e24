package lzma2

// offerByte offers the byte at position i as a literal, and as a copy from the latest distance.
func (p *parser) offerByte(i int, way uint32) {
	m, v, pos := p.model, p.view, p.start+i
	base, s := p.arrivals[i][way].price, p.situations[i][way].state
	front, posState := p.situations[i][way].distances[0], m.posState(pos)
	isMatch, b := m.isMatch[s][posState], v.Byte(pos)
	prediction := byteBefore(v, pos-int(front))
	if price := base + isMatch.price(0); price < p.toBeat[i+1] {
		if probs := m.literalAt(pos, byteBefore(v, pos)); s.followsMatch() {
			price += predictedPrice(probs, b, prediction)
		} else {
			price += literalPrice(probs, b)
		}
		if price < p.toBeat[i+1] {
			p.offer(i+1, arrival{price, front, packet{1, literal}, way})
		}
	}
	if b == prediction && pos > 0 {
		price := base + isMatch.price(1) + m.isRepeat[s].price(1) + m.notFirst[s].price(0) + m.isLong[s][posState].price(0)
		if price < p.toBeat[i+1] {
			p.offer(i+1, arrival{price, front, packet{1, 0}, way})
		}
	}
}

// offerRepeats offers the matches at recent distances. It returns the length
// of the one at the latest, up to which no new distance can be cheaper.
func (p *parser) offerRepeats(i int, way uint32, room int) (covered int) {
	m, v, pos := p.model, p.view, p.start+i
	if pos == 0 {
		return 0
	}
	s, posState, word := &p.situations[i][way], m.posState(pos), v.Uint64(pos)
	for index, distance := range &s.distances {
		from := pos - 1 - int(distance)
		if uint16(word^v.Uint64(from)) != 0 {
			continue
		}
		length := v.MatchLen(pos, from, 0, room)
		if index == 0 {
			covered = length
		}
		base := p.arrivals[i][way].price + m.isMatch[s.state][posState].price(1) + m.isRepeat[s.state].price(1) +
			m.repeatPrice(uint32(index), s.state, posState)
		toBeat, prices := p.toBeat[i:][:length+1], p.prices.repeatLen[posState][:length+1]
		for n := minMatch; n < len(toBeat); n++ {
			if price := base + prices[n]; price < toBeat[n] {
				p.offer(i+n, arrival{price, distance, packet{uint32(n), uint32(index)}, way})
			}
		}
	}
	return covered
}

// offerMatches offers each length from shortest on at the nearest distance that attains it.
// Only the cheapest way to position i is worth that.
func (p *parser) offerMatches(i int, matches []match, shortest, room int) {
	m, s := p.model, p.situations[i][0].state
	posState := m.posState(p.start + i)
	base := p.arrivals[i][0].price + m.isMatch[s][posState].price(1) + m.isRepeat[s].price(0)
	n := max(shortest, minMatch)
	for _, found := range matches {
		length := min(int(found.length), room)
		if n > length {
			continue
		}
		slot, price := p.prices.distance(found.distance)
		price += base
		toBeat, prices := p.toBeat[i:][:length+1], p.prices.matchLen[posState][:length+1]
		for ; n < len(toBeat); n++ {
			if total := price + prices[n] + p.prices.slots[lengthClass(n)][slot%slotCount]; total < toBeat[n] {
				p.offer(i+n, arrival{total, found.distance, packet{uint32(n), firstDistance + found.distance}, 0})
			}
		}
	}
}
