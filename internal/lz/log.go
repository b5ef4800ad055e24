package lz

import "math/bits"

// LogShift is the number of fraction bits in the result of Log2.
const LogShift = 12

const mantissaBits = 10

// logTable holds log2(1 + i/1024). It is built from integers because floating
// point differs between processors, and the encoders' output must not.
var logTable = func() (table [1 << mantissaBits]uint16) {
	const one = 30
	for i := range table {
		x := uint64(len(table)+i) << (one - mantissaBits)
		for range LogShift { // Squaring doubles the logarithm and so brings up its next bit.
			x = x * x >> one
			bit := x >> (one + 1)
			x >>= bit
			table[i] = table[i]<<1 | uint16(bit)
		}
	}
	return table
}()

// Log2 returns the binary logarithm of x in fixed point, and 0 for 0.
func Log2(x uint32) int {
	whole := bits.Len32(x|1) - 1
	mantissa := uint64(x) << mantissaBits >> (whole & 31)
	return whole<<LogShift + int(logTable[mantissa%(1<<mantissaBits)])
}
