package memscan_test

import (
	"bytes"
	"fmt"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/memscan"
)

const mib = 1 << 20

func TestLayouts(t *testing.T) {
	for name, shape := range map[string]linuxGuest{
		"x86":                 {},
		"x86 5-level":         {machine: machine{bits: 57}},
		"x86 kernel high":     {machine: machine{hole: 16 * mib}},
		"x86 all tables low":  {machine: machine{hole: 32 * mib}, arena: 12 * mib},
		"arm64 4K":            {arm64: true, machine: machine{base: 1 << 30}},
		"arm64 4K 39 bits":    {arm64: true, machine: machine{base: 2 << 30, shift: 12, bits: 39}},
		"arm64 16K":           {arm64: true, machine: machine{base: 1 << 30, shift: 14, bits: 47}},
		"arm64 16K 48 bits":   {arm64: true, machine: machine{base: 1 << 30, shift: 14, bits: 48}},
		"arm64 64K":           {arm64: true, machine: machine{base: 2 << 30, shift: 16, bits: 42}},
		"arm64 64K 52 bits":   {arm64: true, machine: machine{base: 2 << 30, shift: 16, bits: 52}},
		"arm64 RAM from zero": {arm64: true},
	} {
		t.Run(name, func(t *testing.T) {
			g := shape.build(t)
			want := g.freeBuddy(2*mib, 4, 0).Union(g.freeBuddy(34*mib, 0, 1)).Union(g.freeBuddy(36*mib, 0, 1))
			for order := range uint64(4) {
				want = want.Union(g.freePerCPU(int(order%2), 20*mib+int64(order)*mib, order))
			}
			g.release(5*mib, 2)          // the tail of an allocation
			g.markBuddy(6*mib, 0)        // marked, and on no list
			g.cache(8*mib, g.zone, 7, 4) // any kernel address does for a mapping
			g.cache(9*mib, g.zone|1, 0, 1)
			g.put32(g.page(10*mib)+atKind, slabKind)
			g.put32(g.page(11*mib)+atKind, tableKind)

			memory := scan(t, g.ram, memscan.Options{})
			wantFree(t, memory, want, "")
			for off, class := range map[int64]memscan.Class{
				2 * mib: memscan.Free, 5 * mib: memscan.OtherKernel, 9 * mib: memscan.Anonymous, 10 * mib: memscan.Slab,
				11 * mib: memscan.PageTable, -1: memscan.Unknown, ramSize: memscan.Unknown,
				int64(len(g.ram) - len(g.at(g.page(0)))): memscan.PageArray,
			} {
				if got := memory.Page(off).Class; got != class {
					t.Errorf("offset %#x is %s, want %s", off, got, class)
				}
			}
			last := memscan.Page{Class: memscan.PageCache, Owner: g.zone, Index: 11<<g.shift/4096 - 1}
			if got := memory.Page(8*mib + 4<<g.shift - 1); got != last {
				t.Errorf("the end of a folio is %+v, want %+v", got, last)
			}
		})
	}
}

func TestImageOfAnotherSize(t *testing.T) {
	g := linuxGuest{machine: machine{hole: 32 * mib}, arena: 12 * mib}.build(t)
	g.freeBuddy(34*mib, 0, 0)
	// Each would put the hole elsewhere, with no kernel structure up there to show it.
	for _, size := range []int{ramSize - 16*mib, ramSize + 4096, ramSize + 16*mib} {
		resized := append(g.ram[:min(size, ramSize):min(size, ramSize)], make([]byte, max(0, size-ramSize))...)
		wantFree(t, scan(t, resized, memscan.Options{}), nil, "does not fit")
	}
}

func TestStoppedInsideTheAllocator(t *testing.T) {
	const reason = "stopped while changing"
	for done := 1; done <= 4; done++ {
		t.Run(fmt.Sprint(done, " stores of an insertion"), func(t *testing.T) {
			g := linuxGuest{}.build(t)
			other := g.freeBuddy(1*mib, 1, 1).Union(g.freePerCPU(1, 2*mib, 0))
			same := g.freeBuddy(3*mib, 1, 0).Union(g.markBuddy(4*mib, 1))
			g.apply(g.linkSteps(g.buddyList(1, 0), 4*mib)[:done])
			if memory := scan(t, g.ram, memscan.Options{}); done < 4 {
				wantFree(t, memory, other, reason)
			} else {
				wantFree(t, memory, other.Union(same), "")
			}
		})
	}

	// Each case damages the list that holds the pages at 3, 4 and 5 MiB.
	for name, damage := range map[string]func(g *linuxGuest, entry func(off int64) uint64){
		"back link removed":    func(g *linuxGuest, entry func(int64) uint64) { g.put(entry(3*mib)+8, entry(5*mib)) },
		"forward link removed": func(g *linuxGuest, entry func(int64) uint64) { g.put(entry(5*mib), entry(3*mib)) },
		"cycle":                func(g *linuxGuest, entry func(int64) uint64) { g.put(entry(3*mib), entry(4*mib)) },
		"poisoned link":        func(g *linuxGuest, entry func(int64) uint64) { g.put(entry(4*mib), 0xdead000000000100) },
		"head taken":           func(g *linuxGuest, _ func(int64) uint64) { g.put32(g.page(4*mib)+atRefcount, 1) },
		"later page taken":     func(g *linuxGuest, _ func(int64) uint64) { g.put32(g.page(4*mib+4096)+atRefcount, 1) },
		"mark changed": func(g *linuxGuest, _ func(int64) uint64) {
			g.put(g.page(4*mib)+atKind, g.get(g.page(4*mib)+atKind)^uint64(buddyKind))
		},
	} {
		for _, perCPU := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " per-CPU ", perCPU), func(t *testing.T) {
				g := linuxGuest{}.build(t)
				other := g.freeBuddy(1*mib, 1, 1).Union(g.freePerCPU(1, 2*mib, 0))
				for off := int64(3 * mib); off <= 5*mib; off += mib {
					if perCPU {
						g.freePerCPU(0, off, 1)
					} else {
						g.freeBuddy(off, 1, 0)
					}
				}
				damage(g, func(off int64) uint64 { return g.page(off) + atLRU })
				wantFree(t, scan(t, g.ram, memscan.Options{}), other, reason)
			})
		}
	}
}

func TestDoubtKeepsPages(t *testing.T) {
	for name, c := range map[string]struct {
		change     func(g *linuxGuest)
		buddyStays bool
		reason     string
	}{
		"per-CPU count differs": {func(g *linuxGuest) { g.put(g.pagesets[0], 1) }, true, "one CPU's free lists"},
		"buddy count differs":   {func(g *linuxGuest) { g.put(g.buddyList(2, 2), 9) }, false, "do not hold together"},
		"two lists are broken": {func(g *linuxGuest) {
			g.put(g.buddyList(0, 0), 0)
			g.put(g.buddyList(3, 1), 0)
		}, false, "do not hold together"},
		"shut down":       {func(g *linuxGuest) { g.put(g.state, 6) }, false, "shut down"},
		"text in a file":  {func(g *linuxGuest) { g.cache(g.textAt, g.zone, 0, 1) }, false, "only a copy"},
		"another release": {func(g *linuxGuest) { g.ram[g.textAt+int64(len("OSRELEASE="))] = '7' }, false, "no kernel"},
		"key is missing":  {func(g *linuxGuest) { g.editText(g.textAt, "page.private", "page.public_") }, false, "OFFSET(page.private)"},
		"two texts":       {func(g *linuxGuest) { g.editText(7*mib, "area)=5", "area)=4") }, false, "two different"},
	} {
		t.Run(name, func(t *testing.T) {
			g := linuxGuest{}.build(t)
			want := g.freeBuddy(1*mib, 2, 0)
			g.freePerCPU(0, 2*mib, 1)
			if c.change(g); !c.buddyStays {
				want = nil
			}
			wantFree(t, scan(t, g.ram, memscan.Options{}), want, c.reason)
		})
	}
}

// editText writes a changed copy of the guest's VMCOREINFO.
func (g *linuxGuest) editText(to int64, old, with string) {
	copy(g.ram[to:], bytes.Replace(g.ram[g.textAt:][:4096], []byte(old), []byte(with), 1))
}

func TestWithoutBTF(t *testing.T) {
	g := linuxGuest{noBTF: true}.build(t)
	want := g.freeBuddy(1*mib, 2, 0)
	g.freePerCPU(0, 2*mib, 0)
	wantFree(t, scan(t, g.ram, memscan.Options{}), want, "no BTF")
	g.editText(g.textAt, "kallsyms_names", "kallsyms_other")
	wantFree(t, scan(t, g.ram, memscan.Options{}), want, "does not locate its symbols")
}

func TestNodeIsFoundWithoutItsSymbol(t *testing.T) {
	g := linuxGuest{arm64: true, machine: machine{base: 1 << 30}}.build(t)
	want := g.freeBuddy(1*mib, 2, 1).Union(g.freeBuddy(2*mib, 2, 1)).Union(g.freeBuddy(3*mib, 0, 0))
	g.editText(g.textAt, "contig_page_data", "contig_page_none")
	wantFree(t, scan(t, g.ram, memscan.Options{}), want, "")
}

func TestTwoKernels(t *testing.T) {
	for _, rivalAt := range []int64{12 * mib, 44 * mib} {
		build := func() (g, rival *linuxGuest, free ranges.Set) {
			g = linuxGuest{}.build(t)
			rival = linuxGuest{machine: machine{ram: g.ram}, arena: rivalAt}.build(t)
			rival.freeBuddy(2*mib, 0, 0)
			return g, rival, g.freeBuddy(1*mib, 0, 0)
		}
		g, rival, free := build()
		wantFree(t, scan(t, g.ram, memscan.Options{}), nil, "2 kernels")

		rival.editText(rival.textAt, "page.private", "page.public_") // unreadable, and so maybe running
		wantFree(t, scan(t, g.ram, memscan.Options{}), nil, "2 kernels")

		g, rival, _ = build()
		clear(rival.at(rival.zone)[:1024]) // overwritten, and so stale
		wantFree(t, scan(t, g.ram, memscan.Options{}), free, "")
	}
}

func TestCopiesOfTheTextAreIgnored(t *testing.T) {
	g := linuxGuest{}.build(t)
	want := g.freeBuddy(1*mib, 4, 0)
	g.editText(1*mib, "area)=5", "area)=4") // in a free page
	g.editText(2*mib, "area)=5", "area)=3")
	g.cache(2*mib, g.zone, 0, 1)
	g.editText(3*mib, "SIZE(page)", "SIZE(leaf)")
	g.editText(4*mib, "", "")

	// A nested guest has the same kernel at the same guest address.
	nested := linuxGuest{arena: 4 * mib}.build(t)
	copy(g.ram[16*mib:], nested.ram[:8*mib])
	wantFree(t, scan(t, g.ram, memscan.Options{}), want, "")
}
