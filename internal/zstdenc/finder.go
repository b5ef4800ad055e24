package zstdenc

import (
	"math/bits"

	"ovc.example/ovc/internal/lz"
)

const (
	offsetBits = 26
	wordBits   = 12
	maxGrams   = 8
	ringSize   = 4096 // How many positions' matches are remembered.

	// longMatchTail is how much of a long match's end goes into the tables.
	longMatchTail = 512
	// sparseMatches: data with fewer than one match in this many bytes is not worth parsing.
	sparseMatches = 256
)

// gram describes a table that holds the latest position of every string of
// some length, by hash.
type gram struct{ length, tableBits int }

// match is an offset and the number of bytes known to be equal there.
type match uint32

const matchLenWidth = 32 - offsetBits

func (m match) len() int       { return int(m % (1 << matchLenWidth)) }
func (m match) offset() uint32 { return uint32(m >> matchLenWidth) }

// finder lists, for each position, the nearest match of each of a few lengths.
// That is close to what a binary tree yields, but no lookup waits for another
// and no branch depends on the data, so cache misses overlap.
type finder struct {
	view   lz.View
	grams  []gram
	tables [maxGrams][]uint32
	next   int // The first position that is in no table yet.
	ring   [maxGrams][ringSize]match
	slots  [ringSize]uint32
	words  [1 << wordBits]uint32 // What skim has seen lately.
}

// reset empties the tables and enters the dictionary, which ends at start.
func (f *finder) reset(view lz.View, start, size int, grams []gram) {
	f.view, f.grams, f.next = view, grams, start
	clear(f.words[:])
	sizeBits := bits.Len(uint(size))
	for k, g := range grams {
		growth := max(0, bits.Len(uint(size-1)>>20))
		if k < len(grams)-1 { // Only long matches are worth finding very far back.
			growth = min(growth, 2)
		}
		f.tables[k] = lz.Zeroed(f.tables[k], 1<<min(g.tableBits+growth, sizeBits+1))
		// What lies further back would mostly be overwritten.
		f.enter(k, max(0, start-8*len(f.tables[k])), start)
	}
}

// enter adds positions to table k without looking for their matches.
func (f *finder) enter(k, from, to int) {
	for table := f.tables[k]; from < to; from += ringSize {
		for i, slot := range f.hash(k, from, min(to, from+ringSize)) {
			table[slot] = uint32(from + i)
		}
	}
}

// search makes the ring hold the matches of the positions from from up to to.
func (f *finder) search(from, to int) {
	for k := range f.grams {
		// A gap is the inside of a long match, whose content the tables hold already.
		f.enter(k, max(f.next, from-longMatchTail), from)
		if start := max(from, f.next); start < to {
			f.searchTable(k, start, to)
		}
	}
	f.next = max(to, f.next)
}

// skim passes over positions if a quick look shows that they have next to no
// matches, and reports whether it did. They enter the last table only.
func (f *finder) skim(from, to int) bool {
	const sampleStep = 5
	v, repeats := f.view, 0
	for pos := from; pos < to; pos++ {
		word := uint32(v.Uint64(pos))
		seen := &f.words[word*0x9E3779B1>>(32-wordBits)]
		if *seen == word {
			repeats++
		}
		*seen = word
	}
	if from < f.next || repeats*sparseMatches >= to-from {
		return false
	}
	last := len(f.grams) - 1
	slots, table := f.hash(last, from, to), f.tables[last]
	for i := 0; i < len(slots); i += sampleStep {
		if v.Uint64(int(table[slots[i]])) == v.Uint64(from+i) {
			return false
		}
	}
	exchange(table, slots, uint32(from))
	f.next = to
	return true
}

func (f *finder) searchTable(k, from, to int) {
	slots := f.hash(k, from, to)
	exchange(f.tables[k], slots, uint32(from))
	switch length := f.grams[k].length; {
	case length < 8:
		measure8(f.view, slots, from, &f.ring[k])
	case length < 16:
		measure16(f.view, slots, from, &f.ring[k])
	default:
		confirm(f.view, slots, from, length, &f.ring[k])
	}
}

// hash returns the slots in table k of the positions from from up to to.
func (f *finder) hash(k, from, to int) []uint32 {
	const odd1, odd2, odd3 = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93, 0xA0761D6478BD642F
	v, slots, length := f.view, f.slots[:to-from], f.grams[k].length
	shift := (65 - bits.Len(uint(len(f.tables[k])))) & 63
	switch {
	case length <= 8:
		factor := uint64(odd1) << (64 - 8*length) // The shift drops the bytes past length.
		for i := range slots {
			slots[i] = uint32(v.Uint64(from+i) * factor >> shift)
		}
	case length <= 16:
		for i := range slots {
			slots[i] = uint32((v.Uint64(from+i)*odd1 + v.Uint64(from+i+length-8)*odd2) >> shift)
		}
	default:
		for i := range slots {
			p := from + i
			mixed := v.Uint64(p)*odd1 + v.Uint64(p+8)*odd2 + v.Uint64(p+length-16)*odd3
			slots[i] = uint32((mixed + v.Uint64(p+length-8)) * odd1 >> shift)
		}
	}
	return slots
}

// exchange enters consecutive positions at slots, and leaves in slots the positions that they replace.
//
//go:noinline
func exchange(table, slots []uint32, pos uint32) {
	for i, slot := range slots {
		slots[i], table[slot] = table[slot], pos+uint32(i)
	}
}

// equalBytes counts the equal bytes, up to eight, at a and b.
func equalBytes(v lz.View, a, b int) int { return bits.TrailingZeros64(v.Uint64(a)^v.Uint64(b)) >> 3 }

//go:noinline
func measure8(v lz.View, earlier []uint32, pos int, ring *[ringSize]match) {
	for _, e := range earlier {
		ring[uint(pos)%ringSize] = match((pos-int(e))<<matchLenWidth | equalBytes(v, pos, int(e)))
		pos++
	}
}

//go:noinline
func measure16(v lz.View, earlier []uint32, pos int, ring *[ringSize]match) {
	for _, e := range earlier {
		n := equalBytes(v, pos, int(e))
		n += equalBytes(v, pos+8, int(e)+8) & -(n >> 3)
		ring[uint(pos)%ringSize] = match((pos-int(e))<<matchLenWidth | n)
		pos++
	}
}

// confirm records matches of 16 to 32 bytes as having that length or none.
//
//go:noinline
func confirm(v lz.View, earlier []uint32, pos, length int, ring *[ringSize]match) {
	for _, e := range earlier {
		a, b := pos+length, int(e)+length
		diff := (v.Uint64(pos) ^ v.Uint64(int(e))) | (v.Uint64(pos+8) ^ v.Uint64(int(e)+8)) |
			(v.Uint64(a-16) ^ v.Uint64(b-16)) | (v.Uint64(a-8) ^ v.Uint64(b-8))
		m := match((pos-int(e))<<matchLenWidth | length)
		if diff != 0 {
			m = 0
		}
		ring[uint(pos)%ringSize] = m
		pos++
	}
}
