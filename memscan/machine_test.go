package memscan_test

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/memscan"
)

const (
	ramSize   = 48 << 20
	highStart = 4 << 30
)

// machine builds page tables and data in a RAM image. It shares no code with
// the parsers, so that a misreading is not made twice.
type machine struct {
	ram        testimage.Bytes
	base, hole uint64 // the address of offset 0; the offset that lies at 4 GiB, or 0
	shift      uint   // of the page size
	bits       uint   // of a virtual address
	root, next uint64 // physical addresses: the top table, and the next page to hand out
	frames     map[uint64]uint64
}

// start places the top page table, and all that follows, at a file offset.
func (m *machine) start(off int64) {
	if m.ram == nil {
		m.ram = make(testimage.Bytes, ramSize)
	}
	m.frames, m.next = map[uint64]uint64{}, m.address(off)
	m.root = m.newPage()
}

func (m *machine) pageSize() uint64 { return 1 << m.shift }

func (m *machine) address(off int64) uint64 {
	if m.hole != 0 && uint64(off) >= m.hole {
		return uint64(off) - m.hole + highStart
	}
	return m.base + uint64(off)
}

func (m *machine) offset(address uint64) int64 {
	if m.hole != 0 && address >= highStart {
		return int64(address - highStart + m.hole)
	}
	return int64(address - m.base)
}

func (m *machine) newPage() uint64 {
	m.next += m.pageSize()
	return m.next - m.pageSize()
}

// mapPage maps one page. Entries end in 3, which both architectures read as a
// valid table or page.
func (m *machine) mapPage(virtual, frame uint64) {
	m.frames[virtual] = frame
	shifts := []uint{m.shift}
	for shifts[0]+m.shift-3 < m.bits {
		shifts = slices.Insert(shifts, 0, shifts[0]+m.shift-3)
	}
	table := m.root
	for _, shift := range shifts {
		index := virtual % (1 << m.bits) >> shift % (m.pageSize() / 8)
		entry := m.ram[m.offset(table+8*index):]
		if shift == m.shift {
			binary.LittleEndian.PutUint64(entry, frame|3)
		} else if entry[0] == 0 {
			binary.LittleEndian.PutUint64(entry, m.newPage()|3)
		}
		table = binary.LittleEndian.Uint64(entry) &^ 3
	}
}

// at returns the bytes from a virtual address on, mapping its page if need be.
func (m *machine) at(virtual uint64) []byte {
	page := virtual &^ (m.pageSize() - 1)
	if _, ok := m.frames[page]; !ok {
		m.mapPage(page, m.newPage())
	}
	return m.ram[m.offset(m.frames[page]+virtual-page):]
}

func (m *machine) get(virtual uint64) uint64      { return binary.LittleEndian.Uint64(m.at(virtual)) }
func (m *machine) put(virtual, value uint64)      { binary.LittleEndian.PutUint64(m.at(virtual), value) }
func (m *machine) put32(virtual uint64, v uint32) { binary.LittleEndian.PutUint32(m.at(virtual), v) }

func (m *machine) write(virtual uint64, data []byte) {
	for i, b := range data {
		m.at(virtual + uint64(i))[0] = b
	}
}

func scan(t testing.TB, ram image.Image, opts memscan.Options) *memscan.Memory {
	t.Helper()
	memory, err := memscan.Scan(t.Context(), ram, opts)
	if err != nil {
		t.Fatal(err)
	}
	var total int64
	for _, n := range memory.Bytes {
		total += n
	}
	if total != ram.Size() {
		t.Errorf("the classes add up to %d of %d bytes", total, ram.Size())
	}
	return memory
}

// wantFree checks the free ranges, and that Kept holds reason or both are empty.
func wantFree(t *testing.T, memory *memscan.Memory, want ranges.Set, reason string) {
	t.Helper()
	if !slices.Equal(memory.Free, want) {
		t.Errorf("free are %x, want %x", memory.Free, want)
	}
	if !strings.Contains(memory.Kept, reason) || reason == "" && memory.Kept != "" {
		t.Errorf("kept: %q, want %q", memory.Kept, reason)
	}
}
