package memscan_test

import (
	"encoding/binary"
	"testing"

	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/memscan"
)

// windowsGuest is a constructed Windows guest whose pages start out active.
type windowsGuest struct {
	machine
	database, tables     uint64 // virtual addresses
	atPTE, atCount, list uint64 // offsets in an entry
}

var (
	windows7  = windowsGuest{database: 0xfffffa8000000000, tables: 0xfffff68000000000, atPTE: 0x10, atCount: 0x18, list: 0x1a}
	windows10 = windowsGuest{database: 0xffffd38000000000, tables: 0xffff9c0000000000, atPTE: 0x08, atCount: 0x20, list: 0x22}
)

func (g windowsGuest) build(hole uint64, ram testimage.Bytes) *windowsGuest {
	g.machine = machine{ram: ram, hole: hole, shift: 12, bits: 48}
	g.start(12 * mib)
	le := binary.LittleEndian
	le.PutUint64(g.ram[0x3000:], 0x0000000100064de9)
	le.PutUint64(g.ram[0x3070:], 0xfffff80002a00000)
	le.PutUint64(g.ram[0x30a0:], g.root)
	self := g.tables >> 39 % 512
	le.PutUint64(g.ram[g.root+8*self:], g.root|0x63)
	for off := int64(0); off < ramSize; off += 4096 {
		g.set(off, 6, 1, g.pte(0xfffff80000000000))
	}
	g.set(int64(g.root), 6, 1, g.tables|self<<30|self<<21|self<<12|self<<3)
	return &g
}

func (g *windowsGuest) pte(virtual uint64) uint64 { return g.tables + virtual%(1<<48)/4096*8 }

func (g *windowsGuest) set(off int64, list, references byte, pte uint64) {
	entry := g.database + g.address(off)/4096*0x30
	g.put(entry, 0xfffffffff) // a link
	g.put(entry+g.atPTE, pte)
	g.write(entry+g.atCount, []byte{references})
	g.write(entry+g.list, []byte{list | 0x40})
}

func TestWindows(t *testing.T) {
	for _, shape := range []windowsGuest{windows7, windows10} {
		for _, hole := range []uint64{0, 16 * mib, 32 * mib} {
			g := shape.build(hole, nil)
			copy(g.ram[34*mib:], testimage.Noise(1, 8*mib))
			pages := []struct {
				off              int64
				list, references byte
				pte              uint64
				class            memscan.Class
			}{
				{2 * mib, 0, 0, 0, memscan.Free},
				{34 * mib, 1, 0, 0, memscan.Free},
				{35 * mib, 0, 0, 0, memscan.Unknown}, // said to be zeroed, and is not
				{36 * mib, 1, 1, 0, memscan.Unknown},
				{37 * mib, 2, 0, 0xffffc00000001000, memscan.PageCache},
				{38 * mib, 3, 0, g.pte(0x7ff600000000), memscan.Anonymous},
				{39 * mib, 6, 1, g.pte(g.pte(0x10000)), memscan.PageTable},
				{40 * mib, 6, 1, g.pte(0xfffff80000000000), memscan.OtherKernel},
			}
			for _, p := range pages {
				g.set(p.off, p.list, p.references, p.pte)
			}
			wantFree(t, scan(t, g.ram, memscan.Options{}), nil, "--drop-windows-free")

			memory := scan(t, g.ram, memscan.Options{DropWindowsFree: true})
			wantFree(t, memory, onePage(2*mib).Union(onePage(34*mib)), "")
			for _, p := range pages {
				if got := memory.Page(p.off).Class; got != p.class {
					t.Errorf("hole %#x: offset %#x is %s, want %s", hole, p.off, got, p.class)
				}
			}
			if got := memory.Bytes[memscan.PageArray]; got != ramSize/4096*0x30 || memory.Kernel != "Windows x64" {
				t.Errorf("%q has a database of %d bytes", memory.Kernel, got)
			}
		}
	}
}

func TestWindowsInDoubt(t *testing.T) {
	drop := memscan.Options{DropWindowsFree: true}
	g := windows10.build(16*mib, nil)
	g.set(34*mib, 1, 0, 0)
	wantFree(t, scan(t, g.ram[:30*mib], drop), nil, "no PFN database")
	g.set(int64(g.root), 6, 1, g.tables)
	wantFree(t, scan(t, g.ram, drop), nil, "no PFN database")

	// A machine that ran Linux has booted Windows, or the other way round.
	linux := linuxGuest{}.build(t)
	linux.freeBuddy(2*mib, 0, 0)
	wantFree(t, scan(t, windows7.build(0, linux.ram).ram, drop), nil, "2 kernels")
}
