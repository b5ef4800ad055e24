package memfile

import "slices"

// The flags in the low bits of a record's address.
const (
	flagFilled     = 0x002
	flagBlockList  = 0x004
	flagPage       = 0x008
	flagEnd        = 0x010
	flagSameBlock  = 0x020
	flagXBZRLE     = 0x040
	flagCompressed = 0x100
	flagFlush      = 0x200

	// recordHeader is the length of the address. After a block's name, the last
	// bytes of the record's head count as its header.
	recordHeader = 8
)

const errNoRAM = obstacle("it holds no page of the guest's RAM, as when x-ignore-shared or multifd leaves that elsewhere")

// records reads the RAM's part of one section.
func (s *stream) records() {
	for s.err == nil {
		word := s.u64()
		address, flags := word&^(pageSize-1), word&(pageSize-1)
		switch kind := flags &^ flagSameBlock; kind {
		case flagEnd:
			return
		case flagFlush:
		case flagBlockList:
			s.blockList(address)
		case flagFilled, flagPage, flagXBZRLE, flagCompressed:
			if flags&flagSameBlock == 0 {
				s.block = s.blocks[s.name()]
			}
			if s.block == nil || address >= uint64(s.block.size) {
				s.fail(obstaclef("the page at offset %d lies outside its RAM blocks", s.off))
				return
			}
			s.page(kind, int64(address))
		default:
			s.fail(obstaclef("the record at offset %d has the unknown flags %#x", s.off-recordHeader, flags))
		}
	}
}

func (s *stream) page(kind uint64, address int64) {
	r := s.block.run(s.off-recordHeader, address)
	r.header = recordHeader
	switch kind {
	case flagPage:
		s.skip(pageSize)
	case flagFilled:
		r.filled, r.fill = true, s.u8()
	case flagXBZRLE:
		s.u8()
		s.skip(uint32(s.u16()))
		s.encoded = obstacle("it has pages as xbzrle differences; migrate without that capability")
		return
	case flagCompressed:
		s.skip(s.u32())
		s.encoded = obstacle("it has compressed pages; migrate without the compress capability")
		return
	}
	if s.err == nil {
		s.fail(s.layout.add(r))
	}
}

// settle leaves only the last copy of each page current, and checks that every page has one.
func (l *Layout) settle() error {
	seen := make([]uint64, (l.Size/pageSize+63)/64)
	settled := make([]run, 0, len(l.runs))
	var found, literal int64
	for _, r := range slices.Backward(l.runs) {
		if r.standing == foreign {
			settled = append(settled, r)
			continue
		}
		first := r.ram / pageSize
		isSeen := func(i int64) bool { return seen[(first+i)/64]>>((first+i)%64)&1 == 1 }
		for r.count > 0 {
			start, old := r.count, isSeen(r.count-1)
			for ; start > 0 && isSeen(start-1) == old; start-- {
				seen[(first+start-1)/64] |= 1 << ((first + start - 1) % 64)
			}
			tail := r.skip(start)
			if old {
				tail.standing = superseded
			} else if found += tail.count; tail.standing == current && !tail.filled {
				literal += tail.count
			}
			if len(settled) >= maxRuns {
				l.runs = nil
				return errScattered
			}
			settled, r.count = append(settled, tail), start
		}
	}
	slices.Reverse(settled)
	switch l.runs = settled; {
	case literal == 0:
		return errNoRAM
	case found < l.Size/pageSize:
		return obstaclef("it lacks %d of its RAM's %d pages, as when multifd or free page hinting is on", l.Size/pageSize-found, l.Size/pageSize)
	}
	return nil
}
