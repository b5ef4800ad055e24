package demo

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
)

// generator makes file contents that compress about as well as real ones do.
// It gives the same contents on every run.
type generator struct {
	random *rand.Rand
	words  []string
	idioms [][]byte // runs of "instructions" that programs share
}

func newGenerator() *generator {
	g := &generator{random: rand.New(rand.NewPCG(1, 2))}
	const consonants, vowels = "tnsrhldcmfpgwbvk", "eaoiuy"
	for range 4000 {
		var word []byte
		for range 1 + g.random.IntN(4) {
			word = append(word, consonants[g.skewed(len(consonants))], vowels[g.skewed(len(vowels))])
		}
		g.words = append(g.words, string(word))

		idiom := make([]byte, 3+g.random.IntN(14))
		for i := range idiom {
			idiom[i] = byte(g.skewed(256) * 0x89)
		}
		g.idioms = append(g.idioms, idiom)
	}
	return g
}

// skewed picks a number below n, small ones far more often than large ones.
func (g *generator) skewed(n int) int {
	x := g.random.Float64()
	return int(x * x * x * x * float64(n))
}

func (g *generator) word() string { return g.words[g.skewed(len(g.words))] }

// fill calls add until it has made size bytes.
func fill(size int, add func([]byte) []byte) []byte {
	content := make([]byte, 0, size+kib)
	for len(content) < size {
		content = add(content)
	}
	return content[:size]
}

func (g *generator) prose(size int) []byte {
	return fill(size, func(text []byte) []byte {
		for range 5 + g.random.IntN(8) {
			text = append(append(text, g.word()...), ' ')
		}
		return append(append(text, g.word()...), ".\n"...)
	})
}

func (g *generator) records(size int) []byte {
	return fill(size, func(text []byte) []byte {
		return fmt.Appendf(text, "[%s-%s]\nversion = %d.%d\nsize = %d\ndepends = %s, %s\n\n",
			g.word(), g.word(), g.skewed(9), g.skewed(40), g.skewed(mib), g.word(), g.word())
	})
}

// program is code with calls in it, then a table of addresses, then strings.
func (g *generator) program(size int) []byte {
	const callOpcode = 0xe8
	code := fill(size*3/4, func(code []byte) []byte {
		code = append(code, g.idioms[g.skewed(len(g.idioms))]...)
		if g.random.IntN(4) == 0 {
			code = binary.LittleEndian.AppendUint32(append(code, callOpcode), uint32(16*g.skewed(size/256)-len(code)))
		}
		return code
	})
	address := uint64(0x400000)
	table := fill(size/8, func(table []byte) []byte {
		address += 16 * uint64(1+g.skewed(32))
		return binary.LittleEndian.AppendUint64(table, address)
	})
	return slices.Concat(code, table, g.prose(size-len(code)-len(table)))
}

// noise stands for a compressed archive.
func (g *generator) noise(size int) []byte {
	return fill(size, func(content []byte) []byte {
		return binary.LittleEndian.AppendUint64(content, g.random.Uint64())
	})
}
