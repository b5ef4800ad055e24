package memfile

import (
	"debug/elf"
	"encoding/binary"
)

const (
	limeMagic = "EMiL\x01\x00\x00\x00"

	maxSegments = 1 << 20
	// manySegments in the ELF header says that the first section's header has the count.
	manySegments = 0xffff
)

var errManySegments = obstaclef("it has more than %d segments", maxSegments)

func isCore(head string) bool {
	return len(head) >= 18 && head[:4] == elf.ELFMAG && (head[16:18] == "\x04\x00" || head[16:18] == "\x00\x04")
}

// readCore reads the program headers itself: debug/elf would trust their count.
func (l *Layout) readCore(c *cursor) error {
	ident := c.peek(elf.EI_NIDENT)
	wide, order := elf.Class(ident[elf.EI_CLASS]) == elf.ELFCLASS64, binary.ByteOrder(binary.LittleEndian)
	if elf.Data(ident[elf.EI_DATA]) == elf.ELFDATA2MSB {
		order = binary.BigEndian
	}
	header := readCoreHeader(c, wide, order)
	count := uint32(header.Phnum)
	if count == manySegments {
		if c.seek(header.Shoff); wide {
			count = decode[elf.Section64](c, order).Info
		} else {
			count = decode[elf.Section32](c, order).Info
		}
	}
	if count > maxSegments {
		c.fail(errManySegments)
	}
	var segments []segment
	for c.seek(header.Phoff); count > 0 && c.err == nil; count-- {
		// With paging, QEMU also lists mappings of what is not in the file.
		if p := readProgram(c, wide, order); elf.ProgType(p.Type) == elf.PT_LOAD && p.Filesz > 0 {
			segments = c.appendSegment(segments, p.Off, p.Paddr, p.Filesz)
		}
	}
	if c.err != nil {
		return c.err
	}
	machine := elf.Machine(header.Machine)
	return l.place(segments, machine == elf.EM_X86_64 || machine == elf.EM_386)
}

func readCoreHeader(c *cursor, wide bool, order binary.ByteOrder) elf.Header64 {
	if wide {
		return decode[elf.Header64](c, order)
	}
	h := decode[elf.Header32](c, order)
	return elf.Header64{Machine: h.Machine, Phoff: uint64(h.Phoff), Shoff: uint64(h.Shoff), Phnum: h.Phnum}
}

func readProgram(c *cursor, wide bool, order binary.ByteOrder) elf.Prog64 {
	if wide {
		return decode[elf.Prog64](c, order)
	}
	p := decode[elf.Prog32](c, order)
	return elf.Prog64{Type: p.Type, Off: uint64(p.Off), Paddr: uint64(p.Paddr), Filesz: uint64(p.Filesz)}
}

// limeHeader precedes each range of a LiME capture.
type limeHeader struct {
	Magic       [len(limeMagic)]byte
	First, Last uint64
	_           uint64
}

func (l *Layout) readLiME(c *cursor) error {
	l.unsure = "LiME captures a guest while it runs"
	var segments []segment
	for count := 0; c.off < c.file.Size() && c.err == nil; count++ {
		header := decode[limeHeader](c, binary.LittleEndian)
		if header == (limeHeader{}) && c.err == nil {
			break // Zeros may end the list.
		}
		if string(header.Magic[:]) != limeMagic || header.Last < header.First {
			c.fail(obstaclef("the range before offset %d has no valid header", c.off))
		}
		if count == maxBlocks {
			c.fail(obstaclef("it has more than %d ranges", maxBlocks))
		}
		size := header.Last - header.First + 1
		segments = c.appendSegment(segments, uint64(c.off), header.First, size)
		c.seek(uint64(c.off) + size)
	}
	if c.err != nil {
		return c.err
	}
	// The file does not name the processor, and only a PC has RAM in the first MiB.
	err := l.place(segments, len(segments) > 0 && segments[0].address < legacyEnd)
	if err == errGap {
		return nil // LiME leaves out what the firmware has reserved.
	}
	return err
}
