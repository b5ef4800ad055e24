package zstdenc

import "ovc.example/ovc/internal/lz"

const (
	priceShift = 6
	bit        = 1 << priceShift // The price of one bit.

	maxEnough     = 512 // Above every tuning's enough.
	pricedLitLens = 64  // Longer literal runs are priced alike.

	// How many past symbols the prices reflect.
	literalMemory  = 2048
	sequenceMemory = 768

	// Measured corrections: without them the parser takes too many short matches.
	matchBias   = bit * 3 / 4
	literalBias = -bit / 8
)

// prices estimates what each symbol will cost, from the symbols chosen lately.
type prices struct {
	seen histogram

	literal  [256]int32
	litLen   [pricedLitLens + 1]int32
	offset   [32]int32 // By code, extra bits included.
	matchLen [maxEnough]arrival
}

// reset starts from the bytes of sample, and from short lengths being likely.
func (p *prices) reset(sample []byte) {
	p.seen = histogram{}
	for _, b := range sample {
		p.seen.literals[b]++
	}
	for code := range 12 {
		p.seen.litLens[code] = 48 / uint32(code+1)
		p.seen.matchLens[code] = 48 / uint32(code+2)
	}
	for code := range 20 {
		p.seen.offsets[code] = 4
	}
	p.seen.offsets[0], p.seen.offsets[1] = 16, 12
}

// update prices the symbols, match lengths below enough, and ages the counts.
func (p *prices) update(enough int) {
	priceSymbols(p.literal[:], p.seen.literals[:], literalMemory)
	for i, price := range p.literal {
		p.literal[i] = min(max(price, bit), 11*bit) + literalBias // The lengths that a Huffman code can have.
	}

	var byCode [matchLenCodes]int32
	priceSymbols(byCode[:], p.seen.litLens[:], sequenceMemory)
	for n := range p.litLen {
		code := litLenCode(min(n, pricedLitLens-1))
		p.litLen[n] = byCode[code] + int32(litLenBits[code])*bit
	}

	priceSymbols(p.offset[:], p.seen.offsets[:], sequenceMemory)
	for code := range offsetCodes {
		p.offset[code] += int32(code) * bit
	}

	// A match also pays for the empty literal run after it, which literals then lengthen.
	priceSymbols(byCode[:], p.seen.matchLens[:], sequenceMemory)
	for n := minMatch; n < enough; n++ {
		code := matchLenCode(n)
		p.matchLen[n] = newArrival(int(byCode[code]+int32(matchLenBits[code])*bit+p.litLen[0])+matchBias, 0, n)
	}
}

// priceSymbols prices each symbol by its share of counts, then scales counts
// down to a total of at most memory.
func priceSymbols(prices []int32, counts []uint32, memory int) {
	total := sum(counts)
	all := lz.Log2(total + uint32(len(counts)))
	keep := uint64(min(int(total), memory)) << 16 / uint64(max(total, 1))
	for i, c := range counts {
		prices[i] = int32((all - lz.Log2(c+1)) >> (lz.LogShift - priceShift))
		counts[i] = uint32((uint64(c)*keep + 1<<15) >> 16)
	}
}
