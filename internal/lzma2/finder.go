package lzma2

import (
	"math/bits"
	"slices"

	"ovc.example/ovc/internal/lz"
)

const (
	treeKey   = 4 // How many bytes choose a tree.
	batchSize = 256
	// none is no position. The window's first byte is thereby never matched.
	none = 0
)

// match is a length and a distance.
type match struct{ length, distance uint32 }

// finder lists the matches of each position, from the nearest to the longest.
//
// Positions that begin alike form a binary search tree, ordered by the bytes
// that follow them, with every node newer than its children. Making a position
// the root passes its neighbours in that order, which are its longest matches.
type finder struct {
	view         lz.View
	size         int
	pairs, trios []uint32 // The latest position of two and of three bytes.
	roots        []uint32
	children     [][2]uint32 // Lesser and greater, by position.

	first   int      // The first position that has a list.
	starts  []uint32 // Of each list in matches, and the end of the last.
	matches []match

	batch   [batchSize]heads
	touched uint32 // Never read: it keeps the compiler from dropping loads.
}

// heads are the latest earlier positions that may begin with the same 2, 3 and treeKey bytes.
type heads struct{ pair, trio, root uint32 }

// reset enters the dictionary, which ends at start.
func (f *finder) reset(view lz.View, start, size int) {
	f.view, f.size = view, size
	sizeBits := bits.Len(uint(size))
	f.pairs = lz.Zeroed(f.pairs, 1<<16)
	f.trios = lz.Zeroed(f.trios, 1<<min(sizeBits, 18))
	f.roots = lz.Zeroed(f.roots, 1<<max(sizeBits-3, 10))
	f.children = slices.Grow(f.children[:0], size)[:size] // Each is written before it is read.
	f.first, f.starts, f.matches = 0, append(f.starts[:0], 0), f.matches[:0]
	for pos := 0; pos < start; pos += batchSize {
		f.advance(pos, min(pos+batchSize, start))
	}
}

// at returns the matches of a position that advance has covered.
func (f *finder) at(pos int) []match {
	return f.matches[f.starts[pos-f.first]:f.starts[pos-f.first+1]]
}

// advance lists the matches of the positions up to to, and forgets those before from.
func (f *finder) advance(from, to int) {
	next := f.first + len(f.starts) - 1
	from = min(from, next)
	dropped := f.starts[from-f.first]
	f.matches = f.matches[:copy(f.matches, f.matches[dropped:])]
	f.starts, f.first = f.starts[:copy(f.starts, f.starts[from-f.first:])], from
	for i := range f.starts {
		f.starts[i] -= dropped
	}
	for ; next < to; next += batchSize {
		for i, h := range f.exchangeHeads(next, min(batchSize, to-next)) {
			f.search(next+i, h)
			f.starts = append(f.starts, uint32(len(f.matches)))
		}
	}
}

// exchangeHeads makes n positions the latest of their kinds and returns those
// that were. Doing many at once lets the cache misses overlap.
func (f *finder) exchangeHeads(pos, n int) []heads {
	const odd = 0x9E3779B1
	trioShift, rootShift := 33-bits.Len(uint(len(f.trios))), 33-bits.Len(uint(len(f.roots)))
	batch := f.batch[:n]
	for i := range batch {
		word, p := uint32(f.view.Uint64(pos+i)), uint32(pos+i)
		pair, trio, root := &f.pairs[uint16(word)], &f.trios[word<<8*odd>>(trioShift%32)], &f.roots[word*odd>>(rootShift%32)]
		batch[i] = heads{*pair, *trio, *root}
		*pair, *trio, *root = p, p, p
	}
	// Go has no prefetch, so load what the searches will need first.
	touched := uint32(0)
	for _, h := range batch {
		touched += uint32(f.view.Byte(int(h.root))) + uint32(f.view.Byte(int(h.trio))) + f.children[h.root][0]
	}
	f.touched = touched
	return batch
}

// search makes pos the root of its tree and lists its matches. Positions that
// agree in enough bytes count as equal.
func (f *finder) search(pos int, h heads) {
	v, limit, longest := f.view, min(enough, f.size-pos), minMatch-1
	for _, earlier := range [...]uint32{h.pair, h.trio} {
		if earlier != none && earlier != h.root {
			if n := v.MatchLen(pos, int(earlier), 0, limit); n > longest {
				longest = n
				f.matches = append(f.matches, match{uint32(n), uint32(pos) - earlier - 1})
			}
		}
	}

	// The next lesser and greater nodes go where these point. All that lies
	// between them shares with pos at least the shorter of their lengths.
	lesser, greater := &f.children[pos][0], &f.children[pos][1]
	lesserLen, greaterLen := 0, 0
	for node, depth := h.root, searchDepth; node != none && depth > 0; depth-- {
		children := &f.children[node]
		below := *children
		n := v.MatchLen(pos, int(node), min(lesserLen, greaterLen), limit)
		if n > longest {
			longest = n
			f.matches = append(f.matches, match{uint32(n), uint32(pos) - node - 1})
		}
		if n == limit {
			*lesser, *greater = below[0], below[1]
			return
		}
		if v.Byte(int(node)+n) < v.Byte(pos+n) {
			*lesser, lesser, lesserLen, node = node, &children[1], n, below[1]
		} else {
			*greater, greater, greaterLen, node = node, &children[0], n, below[0]
		}
	}
	*lesser, *greater = none, none
}
