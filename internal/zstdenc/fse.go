package zstdenc

import "math/bits"

// How a block gives the table of an alphabet.
const (
	predefinedMode = iota
	singleMode
	describedMode
	repeatMode
)

// alphabet is what the format fixes for one kind of code.
type alphabet struct {
	maxLog     uint8
	predefined distribution
}

var (
	litLenAlphabet = alphabet{9, distribution{6, [matchLenCodes]int16{
		4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1, 1, 1, 1,
		rare, rare, rare, rare,
	}}}
	offsetAlphabet = alphabet{8, distribution{5, [matchLenCodes]int16{
		1, 1, 1, 1, 1, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, rare, rare, rare, rare, rare,
	}}}
	matchLenAlphabet = alphabet{9, distribution{6, [matchLenCodes]int16{
		1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
		1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, rare, rare, rare, rare, rare, rare, rare,
	}}}
)

// choose picks the cheapest way to code counts, and appends what a decoder needs
// to know of it. It replaces current, the distribution of the block before.
func (a *alphabet) choose(dst []byte, counts []uint32, current *distribution) (_ []byte, mode byte) {
	mode, cost := repeatMode, current.cost(counts)
	if c := a.predefined.cost(counts); c < cost {
		mode, cost, *current = predefinedMode, c, a.predefined
	}
	present, lastPresent := 0, 0
	for symbol, c := range counts {
		if c > 0 {
			present, lastPresent = present+1, symbol
		}
	}
	if present == 1 {
		if cost <= 8 {
			return dst, mode
		}
		*current = distribution{}
		current.shares[lastPresent] = 1
		return append(dst, byte(lastPresent)), singleMode
	}
	start := len(dst)
	for log := a.maxLog; log >= minTableLog && 1<<log >= present; log-- {
		d := fit(counts, log)
		dst = d.appendDescription(dst)
		if c := d.cost(counts) + 8*(len(dst)-start); c < cost {
			mode, cost, *current = describedMode, c, d
		}
		dst = dst[:start]
	}
	if mode == describedMode {
		dst = current.appendDescription(dst)
	}
	return dst, mode
}

// fseTable steps a decoder's states backwards. States are kept with the table's
// size added, so that shifting one down gives its rank among a symbol's states.
type fseTable struct {
	log     uint8
	symbols [64]fseSymbol
	states  [1 << maxTableLog]uint16 // Grouped by symbol.
}

type fseSymbol struct {
	widthBias uint32 // (state + widthBias) >> 16 is the number of bits to write.
	first     uint16 // Its first entry in states.
	count     uint16
}

func (t *fseTable) build(d *distribution) {
	size := 1 << d.log
	var owners [1 << maxTableLog]uint8
	var next [matchLenCodes]uint16
	common, first := size, 0
	for symbol, share := range d.shares {
		if share == rare {
			common--
			owners[common] = uint8(symbol)
		}
		if n := states(share); n > 0 {
			width := int(d.log) + 1 - bits.Len(uint(n))
			t.symbols[symbol] = fseSymbol{uint32(width<<16 - n<<width), uint16(first), uint16(n)}
			next[symbol] = uint16(first)
			first += n
		}
	}
	pos, stride := 0, size>>1+size>>3+3
	for symbol, share := range d.shares {
		for range share {
			owners[pos] = uint8(symbol)
			for pos = (pos + stride) & (size - 1); pos >= common; {
				pos = (pos + stride) & (size - 1)
			}
		}
	}
	for state, symbol := range owners[:size] {
		t.states[next[symbol]] = uint16(size + state)
		next[symbol]++
	}
	t.log = d.log
}

// final returns a state that decodes symbol.
func (t *fseTable) final(symbol uint8) uint32 { return uint32(t.states[t.symbols[symbol].first]) }

// before returns the state that decodes symbol and then, by reading the low
// width bits of state, moves to state.
func (t *fseTable) before(state uint32, symbol uint8) (previous uint32, width uint8) {
	s := t.symbols[symbol%64]
	width = uint8((state + s.widthBias) >> 16)
	return uint32(t.states[(uint32(s.first)+state>>(width&31)-uint32(s.count))%(1<<maxTableLog)]), width
}
