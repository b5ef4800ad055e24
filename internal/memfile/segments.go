package memfile

import (
	"cmp"
	"slices"
)

const (
	// A PC has video memory and ROMs in place of some RAM below legacyEnd, and
	// its RAM goes on at highStart after the PCI hole.
	legacyEnd = 1 << 20
	highStart = 1 << 32
	// bankGap is the distance from which two segments are in different banks.
	bankGap    = 16 << 20
	maxAddress = 1 << 60
)

const (
	errGap     = obstacle("it leaves out parts of the guest's RAM")
	errOverlap = obstacle("its segments overlap, so it is no dump of physical memory")
)

// segment is whole pages of a dump, at a physical address.
type segment struct{ at, address, size int64 }

func (s segment) end() int64 { return s.address + s.size }

// appendSegment adds the whole pages of a range of the file.
func (c *cursor) appendSegment(segments []segment, at, address, size uint64) []segment {
	switch fileSize := uint64(c.file.Size()); {
	case at > fileSize || size > fileSize-at:
		c.fail(errCutShort)
	case address > maxAddress:
		c.fail(obstacle("a segment lies outside any physical address space"))
	}
	start, end := (address+pageSize-1)&^(pageSize-1), (address+size)&^(pageSize-1)
	if c.err != nil || start >= end {
		return segments
	}
	return append(segments, segment{int64(at + start - address), int64(start), int64(end - start)})
}

// bank is segments with little or nothing between them, by address.
type bank []segment

func (b bank) start() int64 { return b[0].address }
func (b bank) size() int64  { return b[len(b)-1].end() - b.start() }

// banksOf also joins the segments that list the same bytes, as those of a dump with paging do.
func banksOf(segments []segment) (banks []bank, err error) {
	slices.SortFunc(segments, func(a, b segment) int { return cmp.Compare(a.address, b.address) })
	var open bank
	for _, s := range segments {
		if n := len(open); n > 0 {
			switch last := &open[n-1]; {
			case s.address-last.end() >= bankGap, s.address == highStart && last.address > highStart-bankGap && last.end() <= highStart:
				// High RAM follows the BIOS with no gap, in the file too.
				banks, open = append(banks, open), nil
			case s.address <= last.end() && s.at-s.address == last.at-last.address:
				last.size = max(last.end(), s.end()) - last.address
				continue
			case s.address < last.end():
				return nil, errOverlap
			}
		}
		open = append(open, s)
	}
	if open == nil {
		return nil, obstacle("it holds no memory")
	}
	return append(banks, open), nil
}

// place lays a dump's segments out as a raw RAM file has them. On a PC that is
// the bank at address 0 and then the one above the PCI hole, and elsewhere the largest.
func (l *Layout) place(segments []segment, pc bool) error {
	banks, err := banksOf(segments)
	if err != nil {
		return err
	}
	largest := slices.MaxFunc(banks, func(a, b bank) int { return cmp.Compare(a.size(), b.size()) })
	pc = pc && banks[0].start() < legacyEnd
	var runs []run
	var size int64
	var gap error
	for i, b := range banks {
		standing, shift := current, size-b.start()
		switch {
		case pc && i == 0:
			shift = 0
		case pc && b.start() == highStart, !pc && b.start() == largest.start():
		default:
			standing = foreign
		}
		for j, s := range b {
			runs = append(runs, run{at: s.at, ram: s.address + shift, count: s.size / pageSize, standing: standing})
			if standing == current {
				if size = s.end() + shift; j > 0 && s.address > max(b[j-1].end(), legacyEnd) {
					gap = errGap
				}
			}
		}
	}
	slices.SortFunc(runs, func(a, b run) int { return cmp.Compare(a.at, b.at) })
	for i := 1; i < len(runs); i++ {
		if runs[i].at < runs[i-1].end() {
			return errOverlap
		}
	}
	if size > maxRAM {
		return errTooLarge
	}
	l.runs, l.Size = runs, size
	return gap
}
