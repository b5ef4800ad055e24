package memfile

import (
	"cmp"
	"slices"
	"strings"
)

// block is one of QEMU's RAM blocks: guest RAM, a ROM, or a device's memory.
type block struct {
	name string
	size int64
	// start is its offset in the RAM, or negative if it is no part of that.
	start int64
	// With mapped-ram, these are where the file has its bitmap and its pages.
	bitmapAt, pagesAt int64
}

// run returns the run of the one page at an address of the block.
func (b *block) run(at, address int64) run {
	if b.start < 0 {
		return run{at: at, ram: address, count: 1, standing: foreign}
	}
	return run{at: at, ram: b.start + address, count: 1}
}

func (s *stream) blockList(total uint64) {
	switch {
	case s.blocks != nil:
		s.fail(obstacle("it lists its RAM blocks twice"))
	case total > maxRAM:
		s.fail(errTooLarge)
	}
	var list []*block
	s.blocks = map[string]*block{}
	for total > 0 && s.err == nil {
		name, size := s.name(), s.u64()
		if size > total || size%pageSize != 0 || s.blocks[name] != nil || len(list) == maxBlocks {
			s.fail(obstaclef("its list of RAM blocks does not add up, or has more than %d", maxBlocks))
		}
		b := &block{name: name, size: int64(size), start: -1}
		if s.ignoreShared {
			s.u64() // its address
		}
		if s.mappedRAM && s.err == nil {
			s.mappedHeader(b)
		}
		list, s.blocks[name], total = append(list, b), b, total-size
	}
	if s.err != nil || len(list) == 0 {
		return
	}
	s.layout.chooseRAM(list)
	next := s.off
	for _, b := range list {
		if b.pagesAt > 0 {
			s.mappedPages(b)
		}
	}
	s.off = next
}

// chooseRAM joins the largest block and those numbered like it, such as
// ram-node0 and ram-node1, in the order of their numbers.
func (l *Layout) chooseRAM(list []*block) {
	stem := func(b *block) string { return strings.TrimRight(b.name, "0123456789") }
	largest := slices.MaxFunc(list, func(a, b *block) int { return cmp.Compare(a.size, b.size) })
	parts := slices.DeleteFunc(slices.Clone(list), func(b *block) bool { return stem(b) != stem(largest) })
	slices.SortFunc(parts, func(a, b *block) int {
		return cmp.Or(cmp.Compare(len(a.name), len(b.name)), cmp.Compare(a.name, b.name))
	})
	for _, b := range parts {
		b.start, l.Size = l.Size, l.Size+b.size
	}
	// A kernel that is found at its address confirms the place of one block, and so the order of two.
	if len(parts) > 2 {
		l.unsure = "its RAM is in more than two blocks, whose order it does not record"
	}
}

// mappedHeader reads where mapped-ram has put a block, and goes on behind its pages.
func (s *stream) mappedHeader(b *block) {
	version, size, bitmapAt, pagesAt := s.u32(), s.u64(), s.u64(), s.u64()
	switch bitmapSize := uint64(b.size/pageSize+7) / 8; {
	case version != 1 || size != pageSize:
		s.fail(obstaclef("it has mapped-ram of version %d with pages of %d bytes", version, size))
	case bitmapAt == 0 && pagesAt == 0: // left out by x-ignore-shared
	case bitmapAt < uint64(s.off) || pagesAt < bitmapAt || pagesAt-bitmapAt < bitmapSize:
		s.fail(obstacle("the parts of a mapped RAM block overlap"))
	default:
		b.bitmapAt, b.pagesAt = int64(bitmapAt), int64(pagesAt)
		s.seek(pagesAt)
		s.seek(pagesAt + uint64(b.size))
	}
}

// mappedPages reads a block's bitmap. QEMU takes a page whose bit is clear for
// zeros, whatever the file holds in its place.
func (s *stream) mappedPages(b *block) {
	s.off = b.bitmapAt
	for page, pages := int64(0), b.size/pageSize; page < pages && s.err == nil; {
		bits, step := s.u8(), int64(1)
		if bits == 0 || bits == 0xff {
			step = 8
		}
		for end := min(page+8, pages); page < end && s.err == nil; page += step {
			r := b.run(b.pagesAt+page*pageSize, page*pageSize)
			if r.count = min(step, end-page); bits>>(page%8)&1 == 0 && r.standing == current {
				r.standing = superseded
			}
			s.fail(s.layout.add(r))
		}
	}
}
