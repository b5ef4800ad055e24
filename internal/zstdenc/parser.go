package zstdenc

import "ovc.example/ovc/internal/lz"

// parser turns a window into sequences.
type parser struct {
	*tuning
	view   lz.View
	data   []byte
	finder finder
	prices prices

	pos     int    // The first position not yet decided.
	anchor  int    // The first position not yet in a sequence.
	offsets recent // As of anchor.
	seqs    []sequence
	barren  bool // The last stretch had hardly any matches.

	arrivals [pathSize]arrival
	origins  [pathSize]origin
	path     []step
}

// reset prepares to parse the window from start on.
func (p *parser) reset(window *lz.Window, view lz.View, start int, t *tuning) {
	p.tuning, p.view, p.data = t, view, window.Bytes()
	p.prices.reset(p.data[start:min(len(p.data), start+1024)])
	p.anchor, p.offsets = start, initialOffsets
	p.pos = max(start, int(initialOffsets.third)) // From here on every repeat offset is inside the window.
	p.finder.reset(view, p.pos, len(p.data), t.grams)
	p.barren = false
	for i := range p.arrivals {
		p.arrivals[i] = unreached
	}
}

// parse returns the sequences for about size more bytes, valid until the next call.
func (p *parser) parse(size int) []sequence {
	p.seqs = p.seqs[:0]
	end := len(p.data)
	for stop := min(p.pos+size, end); p.pos < stop; {
		to := min(p.pos+p.stretch, end)
		if p.barren && p.finder.skim(p.pos, to) {
			p.pos = to
		} else {
			p.parseStretch(to)
		}
		if p.pos-p.anchor > p.stretch {
			p.emitLiterals(p.pos - pricedLitLens)
		}
	}
	if p.pos >= end {
		p.emitLiterals(end)
	}
	return p.seqs
}

func (p *parser) parseStretch(to int) {
	p.finder.search(p.pos, to)
	p.prices.update(p.enough)
	before, long := len(p.seqs), false
	for p.pos < to && p.parseUpTo(to) {
		long = true
	}
	p.barren = !long && len(p.seqs)-before < p.stretch/sparseMatches
}

// step is a match at a position.
type step struct {
	pos, len int
	offset   uint32
}

// parseUpTo advances towards to, and reports whether a long match stopped it.
func (p *parser) parseUpTo(to int) bool {
	start := p.pos
	last, furthest, long := p.explore(to - start)
	p.path = p.path[:0]
	for i := last; i > 0; {
		a := p.arrivals[i]
		i -= a.len()
		p.path = append(p.path, step{start + i, a.len(), a.offset()})
		i -= int(p.origins[i].litLen)
	}
	for i := range p.arrivals[:furthest+1] {
		p.arrivals[i] = unreached
	}

	p.pos = to
	if long.len == 0 && len(p.path) > 0 && start+last >= to && to < len(p.data) && p.path[0].pos > start {
		// The last match was chosen blind to what follows it.
		p.pos, p.path = p.path[0].pos, p.path[1:]
	}
	for i := len(p.path) - 1; i >= 0; i-- {
		p.emit(p.path[i])
	}
	if long.len > 0 {
		for long.pos > max(p.anchor, int(long.offset)) && p.data[long.pos-1] == p.data[long.pos-1-int(long.offset)] {
			long.pos--
			long.len++
		}
		p.emit(long)
		p.pos = p.anchor
	}
	p.pos = max(p.pos, p.anchor)
	return long.len > 0
}

// emit adds a match and the literals before it, which parse keeps to two stretches.
func (p *parser) emit(m step) {
	litLen := m.pos - p.anchor
	code := offsetCode(p.offsets.encode(m.offset, litLen))
	for ; m.len > maxRun; litLen = 0 {
		p.add(sequence{uint16(litLen), maxRun - minMatch, m.offset, code})
		m.len -= maxRun - minMatch
	}
	p.add(sequence{uint16(litLen), uint16(m.len), m.offset, code})
}

func (p *parser) emitLiterals(to int) {
	for p.anchor < to {
		p.add(sequence{litLen: uint16(min(to-p.anchor, maxRun))})
	}
}

func (p *parser) add(s sequence) {
	p.prices.seen.count(s, p.data[p.anchor:])
	p.seqs = append(p.seqs, s)
	p.anchor += s.size()
}
