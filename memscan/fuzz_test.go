package memscan_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/memscan"
)

// FuzzCoreInfo appends lines to a constructed guest's VMCOREINFO, where they take the
// place of earlier ones, and spoils one key. It has the shapes that FuzzScan lacks.
func FuzzCoreInfo(f *testing.F) {
	var guests []*linuxGuest
	for i, shape := range []linuxGuest{
		{noBTF: true}, {machine: machine{bits: 57, hole: 16 * mib}},
		{arm64: true, machine: machine{base: 1 << 30}}, {arm64: true, machine: machine{base: 2 << 30, shift: 16, bits: 52}},
	} {
		g := shape.build(f)
		g.freeBuddy(2*mib, 2, 0)
		g.freePerCPU(0, 4*mib, 1)
		g.cache(8*mib, g.zone, 7, 4)
		g.cache(9*mib, g.zone|1, 0, 1)
		g.put32(g.page(10*mib)+atKind, slabKind)
		nodes := g.alloc(16)
		g.put(nodes, g.zone)
		guests = append(guests, g)
		f.Add(uint8(i), "", "SIZE(page)=64\nOFFSET(page.lru)=8\nLENGTH(zone.free_area)=5\nNUMBER(SECTION_SIZE_BITS)=24")
		f.Add(uint8(i), "contig_page_data", "NUMBER(MAX_PHYSMEM_BITS)=46")
		f.Add(uint8(i), "kallsyms_names", fmt.Sprintf("SYMBOL(node_data)=%x\nLENGTH(node_data)=2", nodes))
	}
	f.Fuzz(func(t *testing.T, guest uint8, spoiled, lines string) {
		g := guests[int(guest)%len(guests)]
		page := g.ram[g.textAt:][:4096]
		defer copy(page, slices.Clone(page))
		text := bytes.Replace(bytes.TrimRight(page, "\x00"), []byte(spoiled), []byte(strings.ToUpper(spoiled)), 1)
		copy(page, slices.Concat(text, []byte(lines+"\n")))
		memory := scan(t, g.ram, memscan.Options{})
		if strings.Contains(memory.Kept, "unexpectedly") {
			t.Errorf("a parser panicked: %s", memory.Kept)
		}
		free := ranges.Set(memory.Free)
		for _, off := range []int64{2 * mib, 4 * mib, 8 * mib, 9 * mib, 10 * mib} {
			if class := memory.Page(off).Class; class == memscan.Free != free.Covers(off, off+4096) {
				t.Errorf("the page at %#x is %s, and free are %x", off, class, free)
			}
		}
		if len(free.Subtract(ranges.Set{{End: ramSize}})) > 0 {
			t.Errorf("free are %x", free)
		}
	})
}
