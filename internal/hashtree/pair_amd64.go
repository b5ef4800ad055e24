//go:build !purego

package hashtree

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/big"

	"golang.org/x/sys/cpu"

	"ovc.example/ovc/internal/chunk"
)

// Each round of SHA-256 waits for the one before, so the processor's SHA unit
// idles half the time on one message. Two chunks at once fill it.

// state is SHA-256's words a to h in the order that the instructions want.
type state [8]uint32

var stateOrder = [8]int{5, 4, 1, 0, 7, 6, 3, 2}

//go:noescape
func compressPair(states *[2]state, a, b *byte, blocks int, constants *[64]uint32)

// extendedFeatures returns EBX of CPUID's leaf 7, which every processor with AVX2 has.
func extendedFeatures() uint32

var hasSHA = cpu.X86.HasAVX2 && extendedFeatures()&(1<<29) != 0

// The constants are the fractions of the primes' roots (FIPS 180-4, 4.2.2 and 5.3.3).
var initialState, roundConstants = func() (initial state, rounds [64]uint32) {
	var primes []float64
	for n := int64(2); len(primes) < len(rounds); n++ {
		if big.NewInt(n).ProbablyPrime(0) {
			primes = append(primes, float64(n))
		}
	}
	for i, word := range stateOrder {
		initial[i] = uint32(uint64(math.Sqrt(primes[word]) * (1 << 32)))
	}
	for i, prime := range primes {
		rounds[i] = uint32(uint64(math.Cbrt(prime) * (1 << 32)))
	}
	return initial, rounds
}()

// padding is the last block of every chunk's message: a one bit, and the length in bits.
var padding = [sha256.BlockSize]byte{0: 0x80, 62: chunk.Size * 8 >> 8}

// sumPair returns the SHA-256 of two chunks.
func sumPair(a, b *[chunk.Size]byte) (sums [2]Hash) {
	if !hasSHA {
		return [2]Hash{sha256.Sum256(a[:]), sha256.Sum256(b[:])}
	}
	states := [2]state{initialState, initialState}
	compressPair(&states, &a[0], &b[0], chunk.Size/sha256.BlockSize, &roundConstants)
	compressPair(&states, &padding[0], &padding[0], 1, &roundConstants)
	for lane := range states {
		for i, word := range stateOrder {
			binary.BigEndian.PutUint32(sums[lane][4*word:], states[lane][i])
		}
	}
	return sums
}
