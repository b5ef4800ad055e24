// Package btf finds the layout of structures in a kernel's BTF type information.
// It indexes the types in one pass and decodes only those that are asked for.
package btf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

const (
	magic      = 0xeb9f
	headerSize = 24
	recordSize = 12 // of the part that all types share, and of a member
	maxSteps   = 4096
)

const (
	kindArray    = 3
	kindStruct   = 4
	kindUnion    = 5
	kindTypedef  = 8
	kindVolatile = 9
	kindConst    = 10
	kindRestrict = 11
	kindTypeTag  = 18
)

// trailers gives, by kind, the bytes that follow a type's record: once, and for
// each of its items.
var trailers = [...]struct{ once, each int }{
	1: {once: 4}, kindArray: {once: 12}, kindStruct: {each: 12}, kindUnion: {each: 12}, 6: {each: 8},
	13: {each: 8}, 14: {once: 4}, 15: {each: 12}, 17: {once: 4}, 19: {each: 12},
}

var (
	le = binary.LittleEndian

	errTruncated = errors.New("the BTF is cut short")
)

// Spec is an index of BTF data.
type Spec struct {
	types   []byte
	names   []byte
	starts  []uint32 // where the type with ID i+1 is in types
	structs []uint32 // the IDs of named structures
}

// Field is a member of a structure.
type Field struct {
	Offset uint64 // in bytes
	Length uint64 // the number of elements of an array, else 0
}

type record []byte

func (r record) name() uint32      { return le.Uint32(r) }
func (r record) kind() int         { return int(r[7] & 0x1f) }
func (r record) items() int        { return int(le.Uint16(r[4:])) }
func (r record) sizeOrID() uint32  { return le.Uint32(r[8:]) }
func (r record) hasBitfield() bool { return r[7]&0x80 != 0 }

// Parse indexes little-endian BTF. The result refers to data.
func Parse(data []byte) (*Spec, error) {
	if len(data) < headerSize || le.Uint16(data) != magic || data[2] != 1 {
		return nil, errors.New("the BTF has no valid header")
	}
	var sections [2][]byte
	for i := range sections {
		start := uint64(le.Uint32(data[4:])) + uint64(le.Uint32(data[8+8*i:]))
		end := start + uint64(le.Uint32(data[12+8*i:]))
		if end > uint64(len(data)) {
			return nil, errTruncated
		}
		sections[i] = data[start:end]
	}
	s := &Spec{types: sections[0], names: sections[1]}
	s.starts = make([]uint32, 0, len(s.types)/(2*recordSize))
	for at := 0; at < len(s.types); {
		r := record(s.types[at:])
		if len(r) < recordSize {
			return nil, errTruncated
		}
		if r.kind() == 0 || r.kind() >= len(trailers) {
			return nil, fmt.Errorf("the BTF has a type of unknown kind %d", r.kind())
		}
		size := recordSize + trailers[r.kind()].once + trailers[r.kind()].each*r.items()
		if len(r) < size {
			return nil, errTruncated
		}
		s.starts = append(s.starts, uint32(at))
		if r.kind() == kindStruct && r.name() != 0 {
			s.structs = append(s.structs, uint32(len(s.starts)))
		}
		at += size
	}
	return s, nil
}

// Field finds a path such as "dentry.d_name.name": a structure, then members.
// Anonymous members are searched too. Structures may share a name, and then all
// that have the member must agree on it.
func (s *Spec) Field(path string) (field Field, found bool) {
	name, members, _ := strings.Cut(path, ".")
	steps := maxSteps
	for _, id := range s.structs {
		if !s.named(s.record(id).name(), name) {
			continue
		}
		f, ok := s.follow(id, members, &steps)
		if steps <= 0 || ok && found && f != field {
			return Field{}, false
		}
		if ok {
			field, found = f, true
		}
	}
	return field, found
}

func (s *Spec) follow(id uint32, members string, steps *int) (field Field, ok bool) {
	for name := range strings.SplitSeq(members, ".") {
		var offset uint64
		if offset, id, ok = s.member(id, name, steps); !ok {
			return Field{}, false
		}
		field.Offset += offset
	}
	if r := s.resolve(id); r != nil && r.kind() == kindArray {
		field.Length = uint64(le.Uint32(r[recordSize+8:]))
	}
	return field, true
}

// member finds a member that is not a bit field. steps bounds the search, which
// a type that contains itself would never end.
func (s *Spec) member(id uint32, name string, steps *int) (offset uint64, typeID uint32, ok bool) {
	r := s.resolve(id)
	if r == nil || r.kind() != kindStruct && r.kind() != kindUnion {
		return 0, 0, false
	}
	for i := 0; i < r.items() && *steps > 0; i++ {
		*steps--
		m := r[recordSize*(i+1):]
		memberID, bits := le.Uint32(m[4:]), le.Uint32(m[8:])
		switch {
		case bits%8 != 0 || r.hasBitfield() && bits>>24 != 0:
		case m.name() == 0:
			if inner, innerID, ok := s.member(memberID, name, steps); ok {
				return uint64(bits/8) + inner, innerID, true
			}
		case s.named(m.name(), name):
			return uint64(bits / 8), memberID, true
		}
	}
	return 0, 0, false
}

// resolve looks through typedefs and qualifiers.
func (s *Spec) resolve(id uint32) record {
	const maxDepth = 32
	for range maxDepth {
		r := s.record(id)
		if r == nil {
			break
		}
		switch r.kind() {
		case kindTypedef, kindVolatile, kindConst, kindRestrict, kindTypeTag:
			id = r.sizeOrID()
		default:
			return r
		}
	}
	return nil
}

func (s *Spec) record(id uint32) record {
	if id == 0 || uint64(id) > uint64(len(s.starts)) {
		return nil
	}
	return s.types[s.starts[id-1]:]
}

func (s *Spec) named(at uint32, name string) bool {
	end := uint64(at) + uint64(len(name))
	return end < uint64(len(s.names)) && s.names[end] == 0 && string(s.names[at:end]) == name
}
