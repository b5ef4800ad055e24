package zstdenc

import (
	"math"
	"math/bits"

	"ovc.example/ovc/internal/lz"
)

const (
	minTableLog = 5
	maxTableLog = 9
	// rare is the share of a symbol that deserves less than one state, and gets one.
	rare = -1
)

// distribution shares out the 1<<log states of an FSE table. The zero value codes nothing.
type distribution struct {
	log    uint8
	shares [matchLenCodes]int16
}

func states(share int16) int { return int(max(share, -share)) }

// cost returns the bits that counts take, or math.MaxInt32 if a symbol has no state.
func (d *distribution) cost(counts []uint32) int {
	var total int64
	for symbol, c := range counts {
		if c == 0 {
			continue
		}
		if d.shares[symbol] == 0 {
			return math.MaxInt32
		}
		total += int64(c) * int64(int(d.log)<<lz.LogShift-lz.Log2(uint32(states(d.shares[symbol]))))
	}
	return int(total>>lz.LogShift) + int(d.log)
}

// fit returns the distribution for counts. There must be a state for each symbol present.
func fit(counts []uint32, log uint8) distribution {
	d := distribution{log: log}
	total, spare := sum(counts), 1<<log
	for symbol, c := range counts {
		if c > 0 {
			d.shares[symbol] = int16(max(1, (c<<log+total/2)/total))
			spare -= int(d.shares[symbol])
		}
	}
	// Settle what rounding left over where it does the most good or the least
	// harm. A state between two shares is worth about count / their mean.
	for spare != 0 {
		change := max(-1, min(1, spare))
		best, bestCount, bestMean := -1, 0, 0
		for symbol, c := range counts {
			mean := 2*int(d.shares[symbol]) + change
			if c > 0 && mean > 1 && (best < 0 || change*(int(c)*bestMean-bestCount*mean) > 0) {
				best, bestCount, bestMean = symbol, int(c), mean
			}
		}
		d.shares[best] += int16(change)
		spare -= change
	}
	for symbol, c := range counts {
		if d.shares[symbol] == 1 && c<<log < total {
			d.shares[symbol] = rare
		}
	}
	return d
}

// appendDescription appends the distribution as RFC 8878, 4.1.1 lays it out.
func (d *distribution) appendDescription(dst []byte) []byte {
	w := bitWriter{}.add(uint32(d.log-minTableLog), 4)
	for symbol, left := 0, 1<<d.log; left > 0; {
		share := d.shares[symbol]
		symbol++
		value, largest := uint32(share+1), uint32(left+1)
		width := uint8(bits.Len32(largest))
		switch short := 1<<width - 1 - largest; {
		case value < short:
			w = w.add(value, width-1)
		case value < 1<<(width-1):
			w = w.add(value, width)
		default:
			w = w.add(value+short, width)
		}
		left -= states(share)
		if share == 0 {
			zeros := uint32(0)
			for ; d.shares[symbol] == 0; symbol++ {
				if zeros++; zeros == 3 {
					w, zeros = w.add(3, 2), 0
				}
			}
			w = w.add(zeros, 2)
		}
		w, dst = w.flush(dst)
	}
	return w.close(dst)
}
