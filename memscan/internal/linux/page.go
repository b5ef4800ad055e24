package linux

import (
	"encoding/binary"

	"ovc.example/ovc/memscan/internal/census"
)

const maxPageStruct = 256

// unreferenced is, while a kernel is being read, the class of pages with a
// reference count of 0. Only they can be free, but many are not: the later pages
// of a large allocation have that count too.
const unreferenced = census.Count

// page is the part of a struct page that matters here. Most of the words have
// other meanings in slabs and in the tails of compound pages.
type page struct {
	flags    uint64
	head     uint64 // the head's struct page plus 1, in a tail
	next     uint64
	prev     uint64
	mapping  uint64
	index    uint64
	private  uint64
	kind     uint32 // _mapcount, which holds the type of a page that is not mapped
	refcount uint32
}

func (p page) isTail() bool { return p.head&1 != 0 }

// pageFormat is the layout of struct page, and the marks in it.
type pageFormat struct {
	size uint64

	flags, head, lru, mapping, private, kind, refcount uint64 // offsets

	buddyKind, tableKind, slabKind uint32 // slabKind is 0 where slabFlag is used
	slabFlag, privateFlag          uint64
}

func pageFormatOf(info *coreInfo) *pageFormat {
	size := info.within("SIZE(page)", 32, maxPageStruct)
	at := func(member string, width uint64) uint64 {
		return info.within("OFFSET(page."+member+")", 0, size-width)
	}
	f := &pageFormat{
		size:  size,
		flags: at("flags", 8), head: at("compound_head", 8), lru: at("lru", 16),
		mapping: at("mapping", 16), // index follows
		private: at("private", 8), kind: at("_mapcount", 4), refcount: at("_refcount", 4),
		buddyKind:   uint32(info.number("NUMBER(PAGE_BUDDY_MAPCOUNT_VALUE)")),
		privateFlag: 1 << info.within("NUMBER(PG_private)", 0, 63),
	}
	if key := "NUMBER(PAGE_SLAB_MAPCOUNT_VALUE)"; info.has(key) {
		f.slabKind = uint32(info.number(key))
	} else {
		f.slabFlag = 1 << info.within("NUMBER(PG_slab)", 0, 63)
	}
	f.tableKind = tableKind(info, f.buddyKind)
	return f
}

// tableKind infers the type of page tables, which VMCOREINFO omits, from the
// way that free pages are marked. It bears on a page's class and on nothing else.
func tableKind(info *coreInfo, buddyKind uint32) uint32 {
	switch {
	case buddyKind == ^uint32(0x80) && !info.since(5, 11):
		return ^uint32(0x400)
	case buddyKind == ^uint32(0x80):
		return ^uint32(0x200)
	case buddyKind == ^uint32(0x40000000):
		return ^uint32(0x10000000)
	}
	return buddyKind + 2<<24
}

func (f *pageFormat) decode(b []byte) page {
	le := binary.LittleEndian
	return page{
		flags:    le.Uint64(b[f.flags:]),
		head:     le.Uint64(b[f.head:]),
		next:     le.Uint64(b[f.lru:]),
		prev:     le.Uint64(b[f.lru+8:]),
		mapping:  le.Uint64(b[f.mapping:]),
		index:    le.Uint64(b[f.mapping+8:]),
		private:  le.Uint64(b[f.private:]),
		kind:     le.Uint32(b[f.kind:]),
		refcount: le.Uint32(b[f.refcount:]),
	}
}

func (f *pageFormat) isSlab(p page) bool {
	return p.flags&f.slabFlag != 0 || f.slabKind != 0 && p.kind == f.slabKind
}

// classOf is the class of a page that is not a tail.
func (f *pageFormat) classOf(p page) census.Class {
	switch {
	case f.isSlab(p):
		return census.Slab
	case p.refcount == 0:
		return unreferenced
	case p.kind == f.tableKind:
		return census.PageTable
	case int64(p.mapping) >= 0: // not a kernel pointer
		return census.Kernel
	case p.mapping&1 != 0:
		return census.Anonymous
	case p.mapping&7 == 0:
		return census.PageCache
	}
	return census.Kernel
}
