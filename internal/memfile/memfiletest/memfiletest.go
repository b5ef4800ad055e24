// Package memfiletest constructs memory containers for tests.
package memfiletest

import (
	"debug/elf"
	"encoding/binary"
	"slices"

	"ovc.example/ovc/internal/chunk"
)

// Block is a RAM block of a migration stream.
type Block struct {
	Name    string
	Content []byte
}

// Stream is a migration stream in the making.
type Stream struct {
	Bytes []byte
	last  string
}

// Put appends values in big-endian, and each string behind a byte for its length.
func (s *Stream) Put(values ...any) {
	for _, value := range values {
		if text, ok := value.(string); ok {
			value = append([]byte{byte(len(text))}, text...)
		}
		s.Bytes = appendValue(s.Bytes, binary.BigEndian, value)
	}
}

func appendValue(file []byte, order binary.ByteOrder, value any) []byte {
	file, err := binary.Append(file, order, value)
	if err != nil {
		panic(err)
	}
	return file
}

const ramSection = uint32(2)

// NewStream begins a stream. With the capability mapped-ram it also writes the blocks' content.
func NewStream(blocks []Block, capabilities ...string) *Stream {
	return appendStream(nil, blocks, capabilities)
}

func appendStream(file []byte, blocks []Block, capabilities []string) *Stream {
	s := &Stream{Bytes: file}
	s.Put([]byte("QEVM"), uint32(3), byte(7), uint32(2), []byte("pc"))
	if len(capabilities) > 0 {
		s.Put(byte(5), "configuration/capabilities", uint32(1), uint32(len(capabilities)))
	}
	for _, name := range capabilities {
		s.Put(name)
	}
	var total uint64
	for _, b := range blocks {
		total += uint64(len(b.Content))
	}
	s.Put(byte(1), ramSection, "ram", uint32(0), uint32(4), total|0x04)
	for _, b := range blocks {
		s.Put(b.Name, uint64(len(b.Content)))
		if slices.Contains(capabilities, "x-ignore-shared") {
			s.Put(uint64(0))
		}
		if slices.Contains(capabilities, "mapped-ram") {
			s.mapBlock(b.Content)
		}
	}
	s.NextSection()
	return s
}

// mapBlock leaves old bytes in the place of each page of zeros, as a live migration may.
func (s *Stream) mapBlock(content []byte) {
	bitmap, pages := make([]byte, (len(content)/chunk.Size+63)/64*8), slices.Clone(content)
	for i := range len(content) / chunk.Size {
		if page := pages[i*chunk.Size:][:chunk.Size]; chunk.Zero(page) {
			copy(page, "no longer in the guest")
		} else {
			bitmap[i/8] |= 1 << (i % 8)
		}
	}
	bitmapAt := int64(len(s.Bytes) + 28)
	pagesAt := chunk.RoundUp(bitmapAt + int64(len(bitmap)))
	s.Put(uint32(1), uint64(chunk.Size), bitmapAt, pagesAt, bitmap)
	s.Put(make([]byte, pagesAt-int64(len(s.Bytes))), pages)
}

// Record begins the record of a page, with the given flags.
func (s *Stream) Record(block string, page int, flags uint64) {
	if word := uint64(page*chunk.Size) | flags; block == s.last {
		s.Put(word | 0x20)
	} else {
		s.Put(word, block)
	}
	s.last = block
}

// Page sends a page, as one byte if that is all it has.
func (s *Stream) Page(block string, page int, data []byte) {
	if chunk.Uniform(data) {
		s.Record(block, page, 0x02)
		s.Put(data[0])
	} else {
		s.Record(block, page, 0x08)
		s.Put(data)
	}
}

// Send sends every page of the blocks.
func (s *Stream) Send(blocks ...Block) *Stream {
	for _, b := range blocks {
		for i := range len(b.Content) / chunk.Size {
			s.Page(b.Name, i, b.Content[i*chunk.Size:][:chunk.Size])
		}
	}
	return s
}

// NextSection ends a section of RAM and begins the next.
func (s *Stream) NextSection() { s.Put(uint64(0x10), byte(0x7e), ramSection, byte(2), ramSection) }

// End finishes the RAM, adds some device state and returns the file.
func (s *Stream) End() []byte {
	s.Put(uint64(0x10), byte(0x7e), ramSection, byte(3), ramSection, uint64(0x10), byte(0x7e), ramSection)
	s.Put(byte(4), uint32(3), "timer", uint32(0), uint32(2), []byte("the state of the devices"), byte(0))
	return s.Bytes
}

func blocksOf(ram []byte) []Block {
	return []Block{{"pc.ram", ram}, {"pc.bios", slices.Repeat([]byte("firmware"), chunk.Size/8)}}
}

// QEMU returns the stream of a stopped guest.
func QEMU(ram []byte) []byte { return NewStream(blocksOf(ram)).Send(blocksOf(ram)...).End() }

// Mapped returns a stream with mapped-ram.
func Mapped(ram []byte) []byte { return NewStream(blocksOf(ram), "mapped-ram").End() }

// SaveHeader returns what virsh save writes before the stream.
func SaveHeader(packing uint32) []byte {
	const xml = "<domain/>\x00\x00\x00\x00"
	return append(appendValue([]byte("LibvirtQemudSave"), binary.LittleEndian, [19]uint32{2, uint32(len(xml)), 1, packing}), xml...)
}

// Libvirt returns a file of virsh save.
func Libvirt(ram []byte) []byte { return append(SaveHeader(0), QEMU(ram)...) }

// SparseLibvirt returns a file of virsh save in the sparse format, whose offsets count the header.
func SparseLibvirt(ram []byte) []byte {
	return appendStream(SaveHeader(6), blocksOf(ram), []string{"mapped-ram"}).End()
}

// Segment is memory at a physical address.
type Segment struct {
	Address uint64
	Content []byte
}

// Core returns a 64-bit ELF core.
func Core(machine elf.Machine, segments ...Segment) []byte {
	header := elf.Header64{Type: uint16(elf.ET_CORE), Machine: uint16(machine), Phoff: 64, Phentsize: 56, Phnum: uint16(len(segments))}
	copy(header.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	file, content := appendValue(nil, binary.LittleEndian, header), []byte("notes")
	for _, s := range segments {
		at, size := uint64(64+56*len(segments)+len(content)), uint64(len(s.Content))
		file = appendValue(file, binary.LittleEndian, elf.Prog64{Type: uint32(elf.PT_LOAD), Off: at, Paddr: s.Address, Filesz: size, Memsz: size})
		content = append(content, s.Content...)
	}
	return append(file, content...)
}

// ELF returns the core of a PC.
func ELF(ram []byte) []byte {
	return Core(elf.EM_X86_64, Segment{0, ram}, Segment{1<<32 - chunk.Size, blocksOf(ram)[1].Content})
}

// LiME returns a capture of the segments.
func LiME(segments ...Segment) (file []byte) {
	for _, s := range segments {
		file = appendValue(file, binary.LittleEndian, [4]uint64{1<<32 | 0x4c694d45, s.Address, s.Address + uint64(len(s.Content)) - 1})
		file = append(file, s.Content...)
	}
	return file
}

// Containers has a function for each kind of file that can hold any RAM.
var Containers = map[string]func(ram []byte) []byte{
	"raw": slices.Clone[[]byte], "stream": QEMU, "mapped-ram": Mapped, "save": Libvirt, "sparse save": SparseLibvirt, "core": ELF,
	"lime": func(ram []byte) []byte { return LiME(Segment{0, ram}) },
}
