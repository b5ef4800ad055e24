package linux

import (
	"context"
	"encoding/binary"
	"slices"

	"ovc.example/ovc/memscan/internal/paging"
)

// memmap is the array of struct page, indexed by page frame number (PFN). It is
// backed only for the sections of the address space that hold RAM.
type memmap struct {
	space       *paging.Space
	page        *pageFormat
	shift       uint     // of the page size
	base        uint64   // the address of the struct page of PFN 0
	sectionSize uint64   // in pages
	sections    []uint64 // the first PFN of each, rising
}

// readMemmap reads the kernel's two-level table of sections.
func readMemmap(space *paging.Space, info *coreInfo, page *pageFormat, sectionBits uint64) (*memmap, error) {
	const (
		flagBits  = 1<<6 - 1
		hasMemmap = 1 << 1
	)
	if key := "NUMBER(SECTION_SIZE_BITS)"; info.has(key) {
		sectionBits = info.within(key, 20, 32)
	}
	table := info.symbol("mem_section")
	rootCount := info.within("LENGTH(mem_section)", 1, 1<<20)
	entrySize := info.within("SIZE(mem_section)", 8, 256)
	mapAt := info.within("OFFSET(mem_section.section_mem_map)", 0, entrySize-8)
	if info.err != nil {
		return nil, info.err
	}
	m := &memmap{space: space, page: page, shift: space.Format.PageShift}
	m.sectionSize = 1 << (sectionBits - uint64(m.shift))
	roots, entries := make([]byte, 8*rootCount), make([]byte, 1<<m.shift)
	if err := space.ReadBulk(roots, table); err != nil {
		return nil, stale("the table of sections: %w", err)
	}
	perRoot := uint64(len(entries)) / entrySize
	// Once there are more sections than the image can hold, fits will fail.
	limit := int(space.Layout.Size>>sectionBits) + 4
	for i := uint64(0); i < rootCount && len(m.sections) <= limit; i++ {
		root := binary.LittleEndian.Uint64(roots[8*i:])
		if root == 0 {
			continue
		}
		if err := space.Read(entries, root); err != nil {
			return nil, stale("the table of sections: %w", err)
		}
		for j := range perRoot {
			word := binary.LittleEndian.Uint64(entries[j*entrySize+mapAt:])
			if word&hasMemmap == 0 {
				continue
			}
			if len(m.sections) > 0 && word&^flagBits != m.base {
				return nil, stale("the sections do not share one array of pages")
			}
			m.base = word &^ flagBits
			m.sections = append(m.sections, (i*perRoot+j)*m.sectionSize)
		}
	}
	if len(m.sections) == 0 {
		return nil, stale("no section holds RAM")
	}
	return m, nil
}

// fits reports whether the layout of the image is the one that the guest sees,
// given the span of its nodes. A wrong one would free the wrong pages.
func (m *memmap) fits(startPFN, endPFN uint64) bool {
	layout := m.space.Layout
	if !layout.Fits(startPFN<<m.shift, endPFN<<m.shift) {
		return false
	}
	for _, first := range m.sections {
		if _, room := layout.Offset(max(first, startPFN) << m.shift); room == 0 {
			return false
		}
	}
	// The sections must also reach up to the hole.
	return layout.Hole == 0 || slices.Contains(m.sections, (layout.Hole-1)>>m.shift&^(m.sectionSize-1))
}

func (m *memmap) pfnAt(off int64) uint64 { return m.space.Layout.Address(off) >> m.shift }

func (m *memmap) addressOf(pfn uint64) uint64 { return m.base + pfn*m.page.size }

// pfnOf returns false unless address is that of a struct page.
func (m *memmap) pfnOf(address uint64) (uint64, bool) {
	pfn := (address - m.base) / m.page.size
	_, backed := slices.BinarySearch(m.sections, pfn&^(m.sectionSize-1))
	return pfn, backed && m.addressOf(pfn) == address
}

// offsetOf returns the file offset of count pages, if all are in the image.
func (m *memmap) offsetOf(pfn, count uint64) (int64, bool) {
	off, room := m.space.Layout.Offset(pfn << m.shift)
	return off, room>>m.shift >= count
}

func (m *memmap) read(pfn uint64) (page, error) {
	var buf [maxPageStruct]byte
	err := m.space.Read(buf[:m.page.size], m.addressOf(pfn))
	return m.page.decode(buf[:]), err
}

// headOf returns the head of the compound page that pfn is in, or else the page
// itself, with its PFN.
func (m *memmap) headOf(pfn uint64) (page, uint64, error) {
	p, err := m.read(pfn)
	if err != nil || !p.isTail() {
		return p, pfn, err
	}
	head, ok := m.pfnOf(p.head - 1)
	if !ok || head > pfn {
		return p, pfn, paging.ErrUnmapped
	}
	p, err = m.read(head)
	return p, head, err
}

// each calls visit with every struct page, in the order of PFNs.
func (m *memmap) each(ctx context.Context, visit func(pfn uint64, p page)) error {
	batch := min(m.sectionSize, 2048)
	buf := make([]byte, batch*m.page.size)
	for _, first := range m.sections {
		for pfn := first; pfn < first+m.sectionSize; pfn += batch {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := m.space.ReadBulk(buf, m.addressOf(pfn)); err != nil {
				return stale("the array of pages: %w", err)
			}
			for i := range batch {
				visit(pfn+i, m.page.decode(buf[i*m.page.size:]))
			}
		}
	}
	return nil
}
