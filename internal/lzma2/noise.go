package lzma2

import "ovc.example/ovc/internal/lz"

// isNoise reports whether a stretch is better stored. Coding noise adds about
// 1.5% to it, so matches and skewed bytes together must save more than that.
func (e *Encoder) isNoise(start, end int) bool {
	const matchCost = 3 // In bytes.
	n := end - start
	spare := n / 64
	for pos := start; pos < end && spare >= 0; pos++ {
		if matches := e.parser.finder.at(pos); len(matches) > 0 {
			if length := int(matches[len(matches)-1].length); length > matchCost {
				spare -= length - matchCost
				pos += length - 1
			}
		}
	}
	if spare < 0 {
		return false
	}
	var counts [256]uint32
	for _, b := range e.window.Bytes()[start:end] {
		counts[b]++
	}
	entropy := n * lz.Log2(uint32(n))
	for _, c := range counts {
		entropy -= int(c) * lz.Log2(c)
	}
	return entropy>>lz.LogShift/8 >= n-spare
}
