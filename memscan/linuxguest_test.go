package memscan_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/cilium/ebpf/btf"

	"ovc.example/ovc/internal/ranges"
)

// The layout of the constructed kernel.
const (
	pageStruct                                  = 64
	atLRU, atMapping, atIndex, atPrivate        = 8, 24, 32, 40
	atKind, atRefcount                          = 48, 52
	buddyKind, tableKind, slabKind       uint32 = 0xf0 << 24, 0xf2 << 24, 0xf5 << 24
	privateFlag                                 = 1 << 14

	orders, areaSize, atAreas = 4 + 1, 2*16 + 8, 64
	sectionSize               = 16 << 20
	perCPULists               = 14
)

// linuxGuest is a constructed Linux guest with one zone and two CPUs. It gives
// the states in which a real guest cannot be stopped at will.
type linuxGuest struct {
	machine
	arm64, noBTF bool
	arena        int64 // the file offset of the kernel

	slide, memmap, zone, state uint64
	pagesets                   [2]uint64
	textAt                     int64
}

func (g linuxGuest) build(t testing.TB) *linuxGuest {
	if g.shift == 0 {
		g.shift, g.bits = 12, max(g.bits, 48)
	}
	if g.arena == 0 {
		g.arena = 40 << 20
	}
	g.start(g.arena)
	g.slide = 0xffffffff81000000 - g.root
	g.memmap = 0xffffffc000000000

	roots := g.alloc(8 * 8)
	for off := int64(0); off < ramSize; off += int64(g.pageSize()) {
		g.put32(g.page(off)+atRefcount, 1)
		section, perRoot := g.address(off)/sectionSize, g.pageSize()/16
		if root := roots + 8*(section/perRoot); g.get(root) == 0 {
			g.put(root, g.alloc(g.pageSize()))
		}
		g.put(g.get(roots+8*(section/perRoot))+16*(section%perRoot), g.memmap|3)
	}

	g.zone = g.alloc(1024) // The node starts with its zone.
	span := (g.address(ramSize-1) + 1 - g.base) >> g.shift
	g.put(g.zone, span)
	g.put(g.zone+512, 1)
	g.put(g.zone+520, g.base>>g.shift)
	g.put(g.zone+528, span)
	for order := range uint64(orders) {
		g.initLists(g.buddyList(order, 0), 2)
	}
	uts, text := g.alloc(512), g.alloc(1)
	g.write(uts, []byte("Linux"))
	g.write(uts+130, []byte("6.12.0-made"))

	info := fmt.Sprintf(coreInfo, g.pageSize(), uts, text, roots, g.zone) + g.addSymbols(t, text)
	if g.arm64 {
		info += fmt.Sprintf("SYMBOL(swapper_pg_dir)=%x\nNUMBER(kimage_voffset)=%#x\nNUMBER(VA_BITS)=%d\n", g.root+g.slide, g.slide, g.bits)
	} else {
		info += fmt.Sprintf("SYMBOL(init_top_pgt)=%x\nNUMBER(phys_base)=%d\nNUMBER(pgtable_l5_enabled)=%d\n",
			g.root+g.slide, int64(0xffffffff80000000-g.slide), g.bits/57)
	}
	g.textAt = g.offset(g.newPage())
	copy(g.ram[g.textAt:], info)
	return &g
}

const coreInfo = `OSRELEASE=6.12.0-made
PAGESIZE=%d
SYMBOL(init_uts_ns)=%x
OFFSET(uts_namespace.name)=0
SYMBOL(_stext)=%x
SYMBOL(mem_section)=%x
LENGTH(mem_section)=8
SIZE(mem_section)=16
OFFSET(mem_section.section_mem_map)=0
NUMBER(SECTION_SIZE_BITS)=24
SYMBOL(contig_page_data)=%x
SIZE(page)=64
SIZE(zone)=512
SIZE(free_area)=40
OFFSET(page.flags)=0
OFFSET(page._refcount)=52
OFFSET(page.mapping)=24
OFFSET(page.lru)=8
OFFSET(page._mapcount)=48
OFFSET(page.private)=40
OFFSET(page.compound_head)=8
OFFSET(pglist_data.node_zones)=0
OFFSET(pglist_data.nr_zones)=512
OFFSET(pglist_data.node_start_pfn)=520
OFFSET(pglist_data.node_spanned_pages)=528
OFFSET(zone.free_area)=64
OFFSET(zone.spanned_pages)=0
OFFSET(free_area.free_list)=0
LENGTH(zone.free_area)=5
LENGTH(free_area.free_list)=2
NUMBER(PG_private)=14
NUMBER(PAGE_BUDDY_MAPCOUNT_VALUE)=-268435456
NUMBER(PAGE_SLAB_MAPCOUNT_VALUE)=-184549376
`

// addSymbols makes the per-CPU lists and what locates them, and returns the
// lines of VMCOREINFO for that.
func (g *linuxGuest) addSymbols(t testing.TB, text uint64) string {
	g.state = g.alloc(64)
	cpus, cpuOffsets := g.state+8, g.state+16
	g.put(g.state, 3)
	g.put(cpus, uint64(len(g.pagesets)))
	g.put(g.zone+8, 0x100)
	for cpu := range g.pagesets {
		g.pagesets[cpu] = g.alloc(512)
		g.put(cpuOffsets+8*uint64(cpu), g.pagesets[cpu]-0x100)
		g.initLists(g.pagesets[cpu]+16, perCPULists)
	}
	symbols := map[string]uint64{"_stext": text, "system_state": g.state, "nr_cpu_ids": cpus, "__per_cpu_offset": cpuOffsets}
	if !g.noBTF {
		types := kernelTypes(t)
		symbols["__start_BTF"] = g.store(types)
		symbols["__stop_BTF"] = symbols["__start_BTF"] + uint64(len(types))
	}

	// Each byte is its own token. The count, the base and the tables are in one piece.
	le := binary.LittleEndian
	var offsets, names, tokens, index []byte
	for _, name := range slices.Sorted(maps.Keys(symbols)) {
		names = append(append(names, byte(len(name)+1), 'D'), name...)
		offsets = le.AppendUint32(offsets, uint32(symbols[name]-text))
	}
	for i := range 256 {
		index, tokens = le.AppendUint16(index, uint16(len(tokens))), append(tokens, byte(i), 0)
	}
	parts := [][]byte{le.AppendUint64(nil, uint64(len(symbols))), le.AppendUint64(nil, text), offsets, names, tokens, index}
	at, lines := g.store(slices.Concat(parts...)), ""
	for i, name := range []string{"num_syms", "relative_base", "offsets", "names", "token_table", "token_index"} {
		lines += fmt.Sprintf("SYMBOL(kallsyms_%s)=%x\n", name, at)
		at += uint64(len(parts[i]))
	}
	return lines
}

func kernelTypes(t testing.TB) []byte {
	long := &btf.Int{Name: "long", Size: 8}
	member := func(name string, offset btf.Bits) btf.Member {
		return btf.Member{Name: name, Type: long, Offset: 8 * offset}
	}
	lists := btf.Member{Name: "lists", Type: &btf.Array{Index: long, Type: long, Nelems: perCPULists}, Offset: 8 * 16}
	builder, err := btf.NewBuilder([]btf.Type{
		&btf.Struct{Name: "zone", Size: 512, Members: []btf.Member{member("spanned_pages", 0), member("per_cpu_pageset", 8), member("free_area", atAreas)}},
		&btf.Struct{Name: "page", Size: pageStruct, Members: []btf.Member{member("mapping", atMapping)}},
		&btf.Struct{Name: "per_cpu_pages", Size: 256, Members: []btf.Member{member("count", 0), lists}},
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	data, err := builder.Marshal(nil, &btf.MarshalOptions{Order: binary.LittleEndian})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// alloc returns a page in the kernel's image, for at most that many bytes.
func (g *linuxGuest) alloc(size uint64) uint64 {
	if size > g.pageSize() {
		panic("more than a page")
	}
	frame := g.newPage()
	g.mapPage(frame+g.slide, frame)
	return frame + g.slide
}

func (g *linuxGuest) store(data []byte) uint64 {
	at := g.alloc(uint64(len(data)))
	g.write(at, data)
	return at
}

// page is the address of the struct page for a file offset.
func (g *linuxGuest) page(off int64) uint64 { return g.memmap + g.address(off)>>g.shift*pageStruct }

func (g *linuxGuest) initLists(first, count uint64) {
	for head := first; head < first+16*count; head += 16 {
		g.put(head, head)
		g.put(head+8, head)
	}
}

func (g *linuxGuest) buddyList(order, i uint64) uint64 {
	return g.zone + atAreas + order*areaSize + 16*i
}

// release drops the references to a block, and returns its range.
func (g *linuxGuest) release(off int64, order uint64) ranges.Set {
	end := off + int64(g.pageSize()<<order)
	for at := off; at < end; at += int64(g.pageSize()) {
		g.put32(g.page(at)+atRefcount, 0)
	}
	return ranges.Set{{Start: off, End: end}}
}

// linkSteps are the stores that put a page at the front of a list, in the kernel's order.
func (g *linuxGuest) linkSteps(head uint64, off int64) [][2]uint64 {
	entry, next := g.page(off)+atLRU, g.get(head)
	return [][2]uint64{{next + 8, entry}, {entry, next}, {entry + 8, head}, {head, entry}}
}

func (g *linuxGuest) apply(stores [][2]uint64) {
	for _, store := range stores {
		g.put(store[0], store[1])
	}
}

func (g *linuxGuest) markBuddy(off int64, order uint64) ranges.Set {
	g.put32(g.page(off)+atKind, buddyKind)
	g.put(g.page(off)+atPrivate, order)
	return g.release(off, order)
}

func (g *linuxGuest) freeBuddy(off int64, order, list uint64) ranges.Set {
	g.apply(g.linkSteps(g.buddyList(order, list), off))
	count := g.buddyList(order, 2)
	g.put(count, g.get(count)+1)
	return g.markBuddy(off, order)
}

func (g *linuxGuest) freePerCPU(cpu int, off int64, order uint64) ranges.Set {
	pageset := g.pagesets[cpu]
	g.apply(g.linkSteps(pageset+16+16*(3*order+1), off))
	g.put(pageset, g.get(pageset)+1<<order)
	return g.release(off, order)
}

// cache puts a folio of the given number of pages into a mapping.
func (g *linuxGuest) cache(off int64, mapping, index uint64, pages int64) {
	g.put(g.page(off)+atMapping, mapping)
	g.put(g.page(off)+atIndex, index)
	for i := int64(1); i < pages; i++ {
		tail := off + i<<g.shift
		g.put(g.page(tail)+atLRU, g.page(off)+1)
		g.release(tail, 0)
	}
}
