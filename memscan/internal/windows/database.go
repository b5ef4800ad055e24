package windows

import (
	"encoding/binary"

	"ovc.example/ovc/memscan/internal/paging"
	"ovc.example/ovc/memscan/internal/phys"
)

const (
	entrySize = 0x30
	pageShift = 12

	// tablesSize is the size of the region in which all page tables are mapped.
	tablesSize = 1 << 39
)

// The lists that a page can be on.
const (
	listZeroed = 0
	listFree   = 1
	listBad    = 5
	listActive = 6
)

// entryFormat holds the offsets in an entry of the PFN database.
type entryFormat struct{ pte, references, list int }

var entryFormats = []entryFormat{
	{pte: 0x10, references: 0x18, list: 0x1a}, // up to Windows 8.1
	{pte: 0x08, references: 0x20, list: 0x22}, // from build 10240
}

type entry struct {
	pte        uint64 // the address of the page table entry that maps the page
	references uint16
	list       uint8
	blank      bool // all zeros, as where there is no RAM
}

// database is the array that has an entry for each page frame number (PFN).
type database struct {
	space  *paging.Space
	format entryFormat
	base   uint64
	tables uint64 // where the page tables are mapped
}

// entry returns a blank one where the database is not mapped.
func (d *database) entry(pfn uint64) entry {
	var b [entrySize]byte
	if d.space.Read(b[:], d.base+pfn*entrySize) != nil {
		return entry{blank: true}
	}
	return entry{
		pte:        binary.LittleEndian.Uint64(b[d.format.pte:]) &^ 7, // the low bits are locks
		references: binary.LittleEndian.Uint16(b[d.format.references:]),
		list:       b[d.format.list] & 7,
		blank:      b == [entrySize]byte{},
	}
}

// pteOf is the address of the page table entry that maps an address.
func (d *database) pteOf(address uint64) uint64 {
	return d.tables + address>>pageShift<<3%tablesSize
}

// describesRoot reports whether the entry of the top page table is active and
// points back to the entry by which that table maps itself.
func (d *database) describesRoot() bool {
	top := d.pteOf(d.pteOf(d.pteOf(d.tables)))
	e := d.entry(d.space.Root >> pageShift)
	return e.list == listActive && e.references > 0 && e.pte == d.pteOf(top)
}

// fitsLayout reports whether the guest's RAM ends where the layout says. With
// the hole in another place, it would end at least a step sooner or later.
func (d *database) fitsLayout() bool {
	layout := d.space.Layout
	switch end := layout.End(); {
	case d.hasRAM(end):
		return false
	case end > phys.HighStart:
		return d.hasRAM(end - phys.Step)
	}
	return !d.hasRAM(phys.HighStart)
}

// hasRAM reports whether the database describes a page in the step at start.
func (d *database) hasRAM(start uint64) bool {
	for pfn := start >> pageShift; pfn < (start+phys.Step)>>pageShift; pfn++ {
		if e := d.entry(pfn); !e.blank && e.list != listBad {
			return true
		}
	}
	return false
}
