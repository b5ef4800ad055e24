package zstdenc

import "math/bits"

// pathSize is a power of two above stretch + maxEnough.
const pathSize = 4096

// arrival is a way to reach a position with a match: the price of the whole
// path, then the match's offset and length. The cheaper of two is the smaller.
type arrival uint64

const (
	arrivalLenBits = 10
	arrivalShift   = offsetBits + arrivalLenBits
	unaffordable   = 1 << 26
	unreached      = arrival(unaffordable) << arrivalShift
)

func newArrival(price int, offset uint32, length int) arrival {
	return arrival(price)<<arrivalShift | arrival(offset)<<arrivalLenBits | arrival(length)
}

func (a arrival) price() int     { return int(a >> arrivalShift) }
func (a arrival) offset() uint32 { return uint32(a>>arrivalLenBits) % (1 << offsetBits) }
func (a arrival) len() int       { return int(a % (1 << arrivalLenBits)) }

// origin is the state in which matches leave a position.
type origin struct {
	offsets recent
	litLen  uint32
}

// explore finds the cheapest path over the next n positions, or up to the first
// long match. It returns where the last match of that path ends (0 or less if
// there is none) and the furthest arrival written, both relative to p.pos.
//
// Each position has two contenders: the cheapest path that ends in a match,
// kept in arrivals, and the cheapest that ends in a literal.
func (p *parser) explore(n int) (last, furthest int, long step) {
	run := origin{p.offsets, uint32(p.pos - p.anchor)}
	runPrice := 32 * bit // Keeps prices positive: a longer literal run may have a cheaper code.
	for i := 0; i < n; i++ {
		a := p.arrivals[uint(i)%pathSize]
		price := min(a.price(), runPrice)
		if price+p.slack >= p.arrivals[uint(i+1)%pathSize].price() {
			runPrice = unaffordable
			continue
		}
		from := run
		litLen := min(run.litLen, pricedLitLens-1)
		longer := runPrice + int(p.prices.litLen[litLen+1]-p.prices.litLen[litLen])
		fresh := a.price() + int(p.prices.litLen[1]-p.prices.litLen[0])
		if a.price() == price || fresh <= longer {
			matched := origin{p.origins[uint(i-a.len())%pathSize].offsets.after(a.offset()), 0}
			if a.price() == price {
				from = matched
			}
			if fresh <= longer {
				run, longer = matched, fresh
			}
		}
		run.litLen++
		runPrice = longer + int(p.prices.literal[p.view.Byte(p.pos+i)])
		p.origins[uint(i)%pathSize] = from

		longest, offset := p.offerMatches(i, price, from.offsets.candidates(int(from.litLen)))
		if longest >= p.enough {
			return i - int(from.litLen), i + p.enough, step{p.pos + i, longest, offset}
		}
		if longest >= minMatch {
			furthest = max(furthest, i+longest)
		}
	}
	if furthest > n || p.arrivals[n].price() <= runPrice {
		return furthest, furthest, step{}
	}
	return n - int(run.litLen), furthest, step{}
}

// offerMatches offers the matches at position i, which costs price to reach, and
// returns the longest. Each length goes to the first, and so the cheapest,
// offset that attains it. The repeats are unrolled for the branch predictor's sake.
func (p *parser) offerMatches(i, price int, repeats recent) (longest int, offset uint32) {
	const threeBytes = 1<<24 - 1
	v, pos := p.view, p.pos+i
	word, limit := v.Uint64(pos), len(p.data)-pos
	longest = minMatch - 1
	offer := func(n int, o uint32, code uint8) {
		if n > longest {
			p.relax(i, longest+1, n, newArrival(price+int(p.prices.offset[code%32]), o, 0))
			longest, offset = n, o
		}
	}
	if from := pos - int(repeats.first); (word^v.Uint64(from))&threeBytes == 0 {
		offer(v.MatchLen(pos, from, 0, limit), repeats.first, 0)
	}
	if from := pos - int(repeats.second); (word^v.Uint64(from))&threeBytes == 0 {
		offer(v.MatchLen(pos, from, 0, limit), repeats.second, 1)
	}
	if from := pos - int(repeats.third); (word^v.Uint64(from))&threeBytes == 0 && from < pos {
		offer(v.MatchLen(pos, from, 0, limit), repeats.third, 1)
	}

	// Keep, without branching, each match that is longer than those before.
	// The finder stops measuring at 16 bytes, so that many may be more.
	var found [maxGrams]match
	count, known := uint(0), min(longest, 15)
	for k := range uint(len(p.grams)) {
		m := p.finder.ring[k%maxGrams][uint(pos)%ringSize]
		found[count%maxGrams] = m
		count += uint(known-m.len()) >> (bits.UintSize - 1)
		known = max(known, m.len())
	}
	for _, m := range found[:count] {
		n := min(m.len(), limit)
		if n >= 16 || n == known && n >= 8 {
			n = v.MatchLen(pos, pos-int(m.offset()), n, limit)
		}
		offer(n, m.offset(), offsetCode(m.offset()+3))
	}
	return longest, offset
}

// relax offers a match from position i at each length from shortest to longest.
func (p *parser) relax(i, shortest, longest int, base arrival) {
	for n := min(longest, p.enough-1); n >= shortest; n-- {
		to := &p.arrivals[uint(i+n)%pathSize]
		*to = min(*to, base+p.prices.matchLen[uint(n)%maxEnough])
	}
}
