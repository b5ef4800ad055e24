package memfile

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	streamMagic  = "QEVM\x00\x00\x00"
	libvirtMagic = "LibvirtQemud"
)

// The marks that begin the parts of a migration stream.
const (
	markStart         = 0x01
	markPart          = 0x02
	markEnd           = 0x03
	markFull          = 0x04
	markSubsection    = 0x05
	markConfiguration = 0x07
	markCommand       = 0x08
	markFooter        = 0x7e
)

// The commands that leave the meaning of the stream as it is.
const (
	commandReturnPath = 1
	commandPing       = 2
	commandAdvise     = 3
	commandSwitchover = 11
)

const errUnfinished = obstacle("libvirt did not finish writing it")

// stream reads QEMU's migration stream up to the end of its RAM. The devices'
// state follows, which only QEMU can parse.
type stream struct {
	*cursor
	layout                  *Layout
	ignoreShared, mappedRAM bool
	blocks                  map[string]*block
	block                   *block // of the last record
	// encoded is why some pages are not in the file as they are, or nil.
	encoded error
}

func (l *Layout) readStream(c *cursor) error {
	s := &stream{cursor: c, layout: l}
	err := s.sections()
	err = cmp.Or(c.err, err) // A failed read makes nonsense of what follows.
	if _, partly := errors.AsType[obstacle](err); err != nil && !partly {
		return err
	}
	return cmp.Or(err, s.encoded, l.settle())
}

func (s *stream) sections() error {
	if string(s.bytes(len(streamMagic))) != streamMagic || s.u8() != 3 {
		return obstacle("it is no migration stream of version 3")
	}
	if s.peek(1)[0] == markConfiguration {
		s.configuration()
	}
	var ram uint32
	for s.err == nil {
		mark := s.u8()
		switch mark {
		case markCommand:
			if command := s.u16(); command != commandReturnPath && command != commandPing && command != commandAdvise && command != commandSwitchover {
				return obstaclef("it has the command %d, as a postcopy migration does", command)
			}
			s.skip(uint32(s.u16()))
			continue
		case markStart, markFull:
			ram = s.u32()
			name, _, version := s.name(), s.u32(), s.u32()
			if name != "ram" || version != 4 || mark != markStart || s.blocks != nil {
				return obstaclef("the section %.40q comes before the end of its RAM, and only QEMU can read that", name)
			}
		case markPart, markEnd:
			if s.u32() != ram || s.blocks == nil {
				return obstacle("it continues a section that it has not begun")
			}
		default:
			return obstaclef("it has a section of the unknown type %d at offset %d", mark, s.off-1)
		}
		s.records()
		if s.peek(1)[0] == markFooter && (s.u8() != markFooter || s.u32() != ram) {
			return obstacle("a section ends with the footer of another")
		}
		if mark == markEnd {
			break
		}
	}
	return nil
}

func (s *stream) configuration() {
	s.u8()
	s.skip(s.u32()) // the machine type
	for s.err == nil && s.peek(1)[0] == markSubsection {
		s.u8()
		switch name, _ := s.name(), s.u32(); name {
		case "configuration/target-page-bits":
			if bits := s.u32(); bits != 12 {
				s.fail(obstaclef("its pages have 2^%d bytes, not 4096", bits))
			}
		case "configuration/capabilities":
			for count := s.u32(); count > 0 && s.err == nil; count-- {
				s.capability(s.name())
			}
		case "configuration/uuid":
			s.skip(16)
		default:
			s.fail(obstaclef("it has the unknown setting %.60q", name))
		}
	}
}

func (s *stream) capability(name string) {
	switch name {
	case "x-ignore-shared":
		s.ignoreShared = true
	case "mapped-ram":
		s.mappedRAM = true
	default:
		s.fail(obstaclef("it needs the unknown capability %.40q", name))
	}
}

// saveHeader begins a file of virsh save, in the byte order of its host.
type saveHeader struct {
	Magic                                [16]byte
	Version, XMLLength, Running, Packing uint32
	_                                    [15]uint32
}

func (l *Layout) readSave(c *cursor) error {
	header := decode[saveHeader](c, binary.LittleEndian)
	if header.Version > 2 {
		c.seek(0)
		header = decode[saveHeader](c, binary.BigEndian)
	}
	compression := map[uint32]string{1: "gzip", 2: "bzip2", 3: "xz", 4: "lzop", 5: "zstd"}[header.Packing]
	switch {
	case c.err != nil:
		return c.err
	case string(header.Magic[:]) != libvirtMagic+"Save":
		return errUnfinished
	case header.Version != 2:
		return obstaclef("it has libvirt's version %d, not 2", header.Version)
	case compression != "":
		return fmt.Errorf(`it is a libvirt save file compressed with %s, and %w; set save_image_format = "raw" in qemu.conf, then restore the guest and save it again`,
			compression, ErrRefused)
	}
	c.skip(header.XMLLength)
	return l.readStream(c)
}
