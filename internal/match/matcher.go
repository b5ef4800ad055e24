package match

import (
	"io"
	"slices"
	"sort"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/locator"
	"ovc.example/ovc/internal/segment"
	"ovc.example/ovc/internal/technique"
)

const (
	// maxStoreSlots bounds the index of earlier segments to 64 MiB.
	maxStoreSlots = 8 << 20
	// minScore is the least that a span found by an anchor must score. Shorter
	// matches cost the compressor more context than they save.
	minScore = 128
	// minSpan is the shortest stretch that gets an op.
	minSpan = 24
)

// Piece is a stretch of a segment. A segment's pieces follow each other.
type Piece struct {
	Len int
	// Base and From are the base bytes that it replaced. Base is negative if there are none.
	Base int
	From int64
	// Records says that it is an array of records, which a filter codes better than copies do.
	Records bool
}

// Matcher writes the recipes of a store's segments, which it must get in order.
type Matcher struct {
	Omitted technique.Set

	bases       *Bases
	baseSources []source
	store       source
	table       *locator.Table // anchors of earlier segments
	earlier     []lender
	cache       pageCache
	touched     uint64

	// The segment at hand.
	data      []byte
	anchors   []Anchor
	ops       []segment.Op
	done      int // ops cover the data up to here
	lenders   segment.Lenders
	similar   []int64 // addresses of base bytes that matched too briefly to copy
	reference []byte
}

// lender is an earlier segment.
type lender struct {
	start, end int64
	borrowed   segment.Borrowed
}

// New returns a matcher for a store of the given size.
func New(bases *Bases, store io.ReaderAt, size int64) *Matcher {
	m := &Matcher{
		bases: bases,
		store: source{segment.FromStore, store, size},
		table: locator.New(size/anchorSpacing, size, maxStoreSlots),
	}
	for number, img := range bases.images {
		m.baseSources = append(m.baseSources, source{number, img, img.Size()})
	}
	return m
}

// Match writes the recipe of the next segment. Where an op takes bytes from a
// source, it leaves their differences in data.
func (m *Matcher) Match(recipe *segment.Recipe, data []byte, pieces []Piece) error {
	m.data, m.ops, m.done, m.lenders, m.similar = data, recipe.Ops[:0], 0, segment.Lenders{}, m.similar[:0]
	m.anchors = withoutRecords(appendAnchors(m.anchors[:0], data, anchorSpacing, nil), pieces)
	anchors := m.anchors
	for _, delta := range m.deltas(pieces) {
		anchors = m.matchAnchors(anchors, delta.start)
		m.take(delta)
	}
	m.matchAnchors(anchors, len(data))
	m.takeLiterals(len(data))
	if m.Omitted.Has(technique.Dictionaries) {
		m.similar = m.similar[:0]
	}
	recipe.Ops, recipe.Dictionary = m.ops, m.dictionary(recipe.Dictionary[:0])
	m.remember()
	return m.cache.err
}

func withoutRecords(anchors []Anchor, pieces []Piece) []Anchor {
	start := 0
	return slices.DeleteFunc(anchors, func(anchor Anchor) bool {
		for start+pieces[0].Len <= int(anchor.Position) {
			start, pieces = start+pieces[0].Len, pieces[1:]
		}
		return pieces[0].Records
	})
}

// matchAnchors takes what it can find up to limit, and returns the anchors after it.
func (m *Matcher) matchAnchors(anchors []Anchor, limit int) []Anchor {
	var refusedBase, refusedStore span
	for i, anchor := range anchors {
		at := int(anchor.Position)
		if at >= limit {
			return anchors[i:]
		}
		if i%touchBatch == 0 {
			ahead := anchors[i:min(i+touchBatch, len(anchors))]
			m.touched += touch(m.bases.table, ahead) + touch(m.table, ahead)
		}
		if at < m.done {
			continue
		}
		var best span
		if address, ok := m.bases.table.Get(anchor.Hash); ok {
			if s := m.growInBase(address, at, limit, &refusedBase); s.score >= minScore {
				best = s
			} else {
				m.similar = append(m.similar, address)
			}
		}
		if from, ok := m.table.Get(anchor.Hash); ok {
			if s := m.growInStore(from, at, limit, &refusedStore); s.score >= minScore && s.score > best.score {
				best = s
			}
		}
		if best.end-best.start >= minSpan {
			m.take(best)
		}
	}
	return nil
}

// grow returns the best span around position at, between start and end. It
// does not look again at the last span that it returned for such a source.
func (m *Matcher) grow(s span, start, end int, last *span) span {
	if s.src == last.src && s.shift == last.shift && s.start < last.end || m.Omitted.Has(technique.Copies) {
		return span{}
	}
	m.growForward(&s, end)
	m.growBackward(&s, start)
	*last = s
	return s
}

func (m *Matcher) growInBase(address int64, at, limit int, last *span) span {
	base, from := m.bases.space.Locate(address)
	s := span{src: &m.baseSources[base], shift: from - int64(at), start: at, end: at}
	return m.grow(s, int(max(int64(m.done), -s.shift)), int(min(int64(limit), s.src.size-s.shift)), last)
}

func (m *Matcher) lenderAt(off int64) int {
	return sort.Search(len(m.earlier), func(i int) bool { return m.earlier[i].end > off })
}

// maxLoan bounds the look for a lender's borrowed blocks. Longer matches go on in another op.
const maxLoan = 64 << 10

func (m *Matcher) growInStore(from int64, at, limit int, last *span) span {
	number := m.lenderAt(from)
	earlier := m.earlier[number]
	there := int(from - earlier.start)
	before := there - earlier.borrowed.ClearSince(max(0, there-min(at-m.done, maxLoan)), there)
	after := earlier.borrowed.ClearUntil(there, min(int(earlier.end-earlier.start), there+min(limit-at, maxLoan))) - there
	s := m.grow(span{src: &m.store, shift: from - int64(at), start: at, end: at}, at-before, at+after, last)
	if !m.lenders.Allows(number, s.start) {
		return span{}
	}
	return s
}

func (m *Matcher) takeLiterals(end int) {
	if end > m.done {
		m.ops = append(m.ops, segment.Op{Action: segment.Literal, Len: end - m.done})
		m.done = end
	}
}

func (m *Matcher) take(s span) {
	m.takeLiterals(s.start)
	op := segment.Op{Action: segment.Delta, Len: s.end - s.start, Source: s.src.number, From: int64(s.start) + s.shift}
	m.reference = slices.Grow(m.reference[:0], op.Len)[:op.Len]
	m.cache.read(m.reference, s.src, op.From)
	segment.Subtract(m.data[s.start:s.end], m.reference)
	if chunk.Zero(m.data[s.start:s.end]) {
		op.Action = segment.Copy
	}
	if op.Borrows() {
		m.lenders.Admit(m.lenderAt(op.From), s.start, op.Len)
	}
	m.ops, m.done = append(m.ops, op), s.end
}

// remember makes the segment at hand a lender for later ones.
func (m *Matcher) remember() {
	this := lender{borrowed: segment.BorrowedBy(m.ops)}
	if len(m.earlier) > 0 {
		this.start = m.earlier[len(m.earlier)-1].end
	}
	this.end = this.start + int64(len(m.data))
	m.earlier = append(m.earlier, this)
	for _, anchor := range m.anchors {
		if at := int(anchor.Position); !this.borrowed.Has(at) {
			m.table.Put(anchor.Hash, this.start+int64(at))
		}
	}
}
