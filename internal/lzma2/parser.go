package lzma2

import (
	"math"
	"slices"

	"ovc.example/ovc/internal/lz"
)

const (
	horizon   = 384 // How far a parse looks ahead. Prices stand still over that span.
	overlap   = 16  // How much of it is parsed again. The rest must hold any packet.
	unreached = math.MaxUint32
)

// arrival is a way to reach a position: its price and its last packet.
type arrival struct {
	price uint32
	front uint32 // The latest distance after the packet.
	packet
	from uint32 // The way in which the packet's start was reached.
}

// situation is what a path leaves the next packet to work with.
type situation struct {
	distances recent
	state     state
}

// parser picks packets by finding the cheapest path over the next positions.
// What a packet costs depends on the path before it, so each position keeps a
// few ways to reach it, which differ in their latest distance.
type parser struct {
	view   lz.View
	model  *model
	finder finder
	prices prices

	start      int
	arrivals   [horizon + 1][maxWays]arrival // The cheapest first.
	toBeat     [horizon + 1]uint32           // The price above which an arrival is of no use.
	situations [horizon + 1][maxWays]situation
	cleared    int // The last position whose arrivals belong to this parse.
	path       []packet
}

// parse returns packets for some of the positions from start up to end, at
// least one. They are valid until the next call.
func (p *parser) parse(start, end int) []packet {
	n := min(end-start, horizon)
	p.start, p.cleared, p.path = start, 0, p.path[:0]
	p.situations[0][0] = situation{p.model.distances, p.model.state}
	p.arrivals[0] = [maxWays]arrival{{}, {price: unreached}}
	for i := range n {
		if long := p.leave(i, n-i, end-start-i); long.length > 0 {
			p.path = append(p.path, long)
			return p.trace(i, i)
		}
	}
	if start+n == end {
		return p.trace(n, n)
	}
	return p.trace(n, n-overlap) // The last packets were chosen blind to what follows.
}

// trace returns the packets that lead to position i and end by keep, then those already in p.path.
func (p *parser) trace(i, keep int) []packet {
	for way := uint32(0); i > 0; {
		a := &p.arrivals[i][way]
		if i <= keep {
			p.path = append(p.path, a.packet)
		}
		i, way = i-int(a.length), a.from
	}
	slices.Reverse(p.path)
	return p.path
}

// leave offers every packet of up to room bytes that can start at position i.
// If one of up to available bytes is long enough to take at once, it returns that.
func (p *parser) leave(i, room, available int) packet {
	ways := 1
	for ways < maxWays && p.arrivals[i][ways].price-p.arrivals[i][0].price <= slack {
		ways++
	}
	for way := 0; way < ways && i > 0; way++ {
		a, s := &p.arrivals[i][way], &p.situations[i][way]
		*s = p.situations[i-int(a.length)][a.from]
		s.state = a.apply(s.state, &s.distances)
	}
	matches := p.finder.at(p.start + i)
	if long := p.longMatch(i, matches, min(available, maxMatch)); long.length > 0 {
		return long
	}
	room = min(room, enough)
	for p.cleared < i+room {
		p.cleared++
		p.toBeat[p.cleared] = unreached
		for way := range maxWays {
			p.arrivals[p.cleared][way].price = unreached
		}
	}
	for way := range uint32(ways) {
		p.offerByte(i, way)
		covered := p.offerRepeats(i, way, room)
		if way == 0 {
			p.offerMatches(i, matches, covered+1, room)
		}
	}
	return packet{}
}

// longMatch returns the packet to take at position i without weighing others, if there is one.
func (p *parser) longMatch(i int, matches []match, limit int) (long packet) {
	if len(matches) == 0 || int(matches[len(matches)-1].length) < enough || limit < enough {
		return long
	}
	pos, distance := p.start+i, matches[len(matches)-1].distance
	long = packet{uint32(p.view.MatchLen(pos, pos-1-int(distance), enough, limit)), firstDistance + distance}
	needed := int(long.length) - 2 // A recent distance saves more than two bytes cost.
	for index, d := range p.situations[i][0].distances {
		if n := p.view.MatchLen(pos, pos-1-int(d), 0, limit); n >= needed {
			long, needed = packet{uint32(n), uint32(index)}, n+1
		}
	}
	return long
}

// offer keeps an arrival at position i if it is among the cheapest, and the cheapest with its distance.
func (p *parser) offer(i int, a arrival) {
	list, last := &p.arrivals[i], maxWays-1
	way := 0
	for way < last && list[way].price != unreached && list[way].front != a.front {
		way++
	}
	if list[way].price <= a.price {
		return
	}
	for ; way > 0 && list[way-1].price > a.price; way-- {
		list[way] = list[way-1]
	}
	list[way] = a
	p.toBeat[i] = min(list[last].price, list[0].price+slack)
}
