package zstdenc

import (
	"iter"

	"ovc.example/ovc/internal/lz"
)

// What a block's headers and tables cost, in bits: in all, and for each symbol in use.
const (
	blockOverhead   = 240
	literalOverhead = 3
	codeOverhead    = 6
)

// block is some sequences and the number of bytes that they stand for.
type block struct {
	seqs []sequence
	size int
}

// part is a block in the making.
type part struct {
	counts     histogram
	start, end int // Of its sequences.
	size       int
	cost       int
}

// link is a part's place among those that remain.
type link struct {
	part int
	gain int // Of merging it with the next.
}

// splitter cuts sequences into grains, then merges neighbours, the most
// alike first, for as long as sharing tables saves bits.
type splitter struct {
	parts []part
	links []link
}

// split yields the blocks for seqs, whose bytes begin src.
func (s *splitter) split(seqs []sequence, src []byte, grain int) iter.Seq[block] {
	return func(yield func(block) bool) {
		s.cut(seqs, src, grain)
		s.merge()
		for _, l := range s.links {
			if p := &s.parts[l.part]; !yield(block{seqs[p.start:p.end], p.size}) {
				return
			}
		}
	}
}

func (s *splitter) cut(seqs []sequence, src []byte, grain int) {
	s.parts, s.links = s.parts[:0], s.links[:0]
	for i := 0; i < len(seqs); {
		s.links = append(s.links, link{part: len(s.parts)})
		s.parts = append(s.parts, part{start: i})
		p := &s.parts[len(s.parts)-1]
		for symbols := 0; i < len(seqs) && symbols < grain && p.size+seqs[i].size() <= maxBlock; i++ {
			p.counts.count(seqs[i], src[p.size:])
			p.size += seqs[i].size()
			symbols += int(seqs[i].litLen) + 3
		}
		p.end, p.cost = i, jointCost(&p.counts, &noSymbols)
		src = src[p.size:]
	}
}

func (s *splitter) merge() {
	for i := range s.links {
		s.weigh(i)
	}
	for {
		best, gain := 0, 0
		for i, l := range s.links {
			if l.gain > gain {
				best, gain = i, l.gain
			}
		}
		if gain == 0 {
			return
		}
		a, b := &s.parts[s.links[best].part], &s.parts[s.links[best+1].part]
		a.end, a.size, a.cost = b.end, a.size+b.size, a.cost+b.cost-gain
		added := b.counts.alphabets()
		for k, counts := range a.counts.alphabets() {
			for i, c := range added[k] {
				counts[i] += c
			}
		}
		s.links = append(s.links[:best+1], s.links[best+2:]...)
		s.weigh(best)
		if best > 0 {
			s.weigh(best - 1)
		}
	}
}

func (s *splitter) weigh(i int) {
	s.links[i].gain = 0
	if i+1 == len(s.links) {
		return
	}
	if a, b := &s.parts[s.links[i].part], &s.parts[s.links[i+1].part]; a.size+b.size <= maxBlock {
		s.links[i].gain = a.cost + b.cost - jointCost(&a.counts, &b.counts)
	}
}

var noSymbols histogram

// jointCost estimates the bits of a block that holds the symbols of both a and b, extra bits aside.
func jointCost(a, b *histogram) int {
	literals, total := entropy(a.literals[:], b.literals[:], literalOverhead)
	litLens, _ := entropy(a.litLens[:], b.litLens[:], codeOverhead)
	offsets, _ := entropy(a.offsets[:], b.offsets[:], codeOverhead)
	matchLens, _ := entropy(a.matchLens[:], b.matchLens[:], codeOverhead)
	return blockOverhead + min(literals, 8*total) + litLens + offsets + matchLens
}

// entropy returns the bits that the symbols of a and b take together, with
// overhead for each kind present, and their number.
func entropy(a, b []uint32, overhead int) (cost, total int) {
	var weighted int64
	for i, c := range a {
		c += b[i]
		total += int(c)
		cost += int(min(c, 1))
		weighted += int64(c) * int64(lz.Log2(c))
	}
	return cost*overhead + int((int64(total)*int64(lz.Log2(uint32(total)))-weighted)>>lz.LogShift), total
}
