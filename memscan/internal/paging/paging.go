// Package paging reads a guest's virtual memory through its page tables.
package paging

import (
	"encoding/binary"
	"errors"
	"iter"

	"ovc.example/ovc/memscan/internal/phys"
)

// ErrUnmapped means that the page tables hold no mapping for an address.
var ErrUnmapped = errors.New("a pointer leads to unmapped memory")

// valid is the bit that every entry in use has.
const valid = 1

// Format describes a tree of page tables.
type Format struct {
	PageShift   uint
	addressBits uint
	frameMask   uint64 // the bits of an entry that hold a physical address
	blockMask   uint64 // an inner entry maps memory when entry&blockMask == blockValue
	blockValue  uint64
}

// X86 is the x86-64 format with 4 or 5 levels. encryptionBit is the mask that
// AMD's memory encryption adds to entries, or 0.
func X86(levels uint, encryptionBit uint64) Format {
	const large = 1 << 7
	return Format{
		PageShift: 12, addressBits: 12 + 9*levels,
		frameMask: (1<<52 - 1<<12) &^ encryptionBit, blockMask: large, blockValue: large,
	}
}

// ARM64 is the arm64 format for pages of 1<<pageShift bytes.
func ARM64(pageShift, addressBits uint) Format {
	const table = 1 << 1
	return Format{PageShift: pageShift, addressBits: addressBits, frameMask: 1<<48 - 1<<pageShift, blockMask: table}
}

// Space is the upper, kernel half of an address space. It is safe for
// concurrent use.
type Space struct {
	RAM    *phys.RAM
	Layout phys.Layout
	Format Format
	Root   uint64 // the physical address of the top table
}

// entry reads entry i of the table at a physical address.
func (s *Space) entry(table, i uint64) (uint64, error) {
	off, room := s.Layout.Offset(table + 8*i)
	if room < 8 {
		return 0, phys.ErrOutside
	}
	var word [8]byte
	err := s.RAM.Read(word[:], off)
	return binary.LittleEndian.Uint64(word[:]), err
}

// Children yields the index and the physical address of each valid entry in the
// table at a physical address.
func (s *Space) Children(table uint64) iter.Seq2[uint64, uint64] {
	return func(yield func(uint64, uint64) bool) {
		entries := make([]byte, 1<<s.Format.PageShift)
		off, room := s.Layout.Offset(table)
		if room < uint64(len(entries)) || s.RAM.Read(entries, off) != nil {
			return
		}
		for i := range uint64(len(entries) / 8) {
			entry := binary.LittleEndian.Uint64(entries[8*i:])
			if entry&valid != 0 && !yield(i, entry&s.Format.frameMask) {
				return
			}
		}
	}
}

// Translate returns the physical address of a virtual one, and the number of
// bytes from there to the end of its mapping.
func (s *Space) Translate(virtual uint64) (address, room uint64, err error) {
	f := &s.Format
	if ^virtual>>f.addressBits != 0 {
		return 0, 0, ErrUnmapped
	}
	rest := virtual & (1<<f.addressBits - 1)
	levelBits := f.PageShift - 3
	shift := f.PageShift + (f.addressBits-f.PageShift-1)/levelBits*levelBits
	for table := s.Root; ; shift -= levelBits {
		entry, err := s.entry(table, rest>>shift)
		if err != nil {
			return 0, 0, err
		}
		if entry&valid == 0 {
			return 0, 0, ErrUnmapped
		}
		frame, span := entry&f.frameMask, uint64(1)<<shift
		rest &= span - 1
		if shift == f.PageShift || entry&f.blockMask == f.blockValue {
			return frame&^(span-1) + rest, span - rest, nil
		}
		table = frame
	}
}

// Locate returns the file offset of a virtual address, and how many of the next
// want bytes lie there in one piece.
func (s *Space) Locate(virtual uint64, want int) (off int64, n int, err error) {
	address, mapped, err := s.Translate(virtual)
	if err != nil {
		return 0, 0, err
	}
	off, room := s.Layout.Offset(address)
	if room == 0 {
		return 0, 0, phys.ErrOutside
	}
	return off, int(min(uint64(want), mapped, room)), nil
}

// Read fills p from a virtual address, through the cache.
func (s *Space) Read(p []byte, virtual uint64) error {
	for len(p) > 0 {
		off, n, err := s.Locate(virtual, len(p))
		if err != nil {
			return err
		}
		if err := s.RAM.Read(p[:n], off); err != nil {
			return err
		}
		p, virtual = p[n:], virtual+uint64(n)
	}
	return nil
}

// ReadBulk fills p from a virtual address, with one read for each run of pages
// that are adjacent in the image.
func (s *Space) ReadBulk(p []byte, virtual uint64) error {
	var start int64
	run := 0
	for run < len(p) {
		off, n, err := s.Locate(virtual, len(p)-run)
		if err != nil {
			return err
		}
		if run > 0 && off != start+int64(run) {
			if err := s.RAM.ReadBulk(p[:run], start); err != nil {
				return err
			}
			p, run = p[run:], 0
		}
		if run == 0 {
			start = off
		}
		run, virtual = run+n, virtual+uint64(n)
	}
	return s.RAM.ReadBulk(p, start)
}
