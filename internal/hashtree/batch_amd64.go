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

// Each round of SHA-256 waits for the one before, which bounds even a processor's
// SHA unit. Chunks are independent, so AVX-512 hashes sixteen side by side.

// vector is one word for each message.
type vector [batchSize]uint32

//go:noescape
func compress(state *[8]vector, messages *[batchSize]*byte, blocks int, rounds *[64]uint32, swaps *[8]vector)

// The constants are the fractions of the primes' roots (FIPS 180-4, 4.2.2 and 5.3.3).
var initialState, roundConstants = func() (initial [8]vector, rounds [64]uint32) {
	for n, i := int64(2), 0; i < len(rounds); n++ {
		if !big.NewInt(n).ProbablyPrime(0) {
			continue
		}
		rounds[i] = uint32(uint64(math.Cbrt(float64(n)) * (1 << 32)))
		for lane := 0; i < len(initial) && lane < batchSize; lane++ {
			initial[i][lane] = uint32(uint64(math.Sqrt(float64(n)) * (1 << 32)))
		}
		i++
	}
	return initial, rounds
}()

// swaps has two permutations for each bit of a word's index. They exchange the
// words of one register that have the bit with those of another that lack it.
var swaps = func() (swaps [8]vector) {
	for stage := range 4 {
		for i := range uint32(batchSize) {
			low, high := &swaps[2*stage][i], &swaps[2*stage+1][i]
			bit := uint32(1) << stage
			if *low, *high = i, batchSize+(i^bit); i&bit != 0 {
				*low, *high = *high, *low
			}
		}
	}
	return swaps
}()

// padding is the last block of every chunk's message: a one bit, and the length in bits.
var padding = [sha256.BlockSize]byte{0: 0x80, 62: chunk.Size * 8 >> 8}

// sumBatch sets sums to the SHA-256 of at most batchSize chunks.
func sumBatch(sums *[batchSize]Hash, chunks []*[chunk.Size]byte) {
	const worthwhile = 6
	if len(chunks) < worthwhile || !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512BW {
		sumEach(sums, chunks)
		return
	}
	var messages, ends [batchSize]*byte
	for lane := range messages {
		messages[lane], ends[lane] = &chunks[lane%len(chunks)][0], &padding[0]
	}
	state := initialState
	compress(&state, &messages, chunk.Size/sha256.BlockSize, &roundConstants, &swaps)
	compress(&state, &ends, 1, &roundConstants, &swaps)
	for lane := range chunks {
		for word := range state {
			binary.BigEndian.PutUint32(sums[lane][4*word:], state[word][lane])
		}
	}
}
