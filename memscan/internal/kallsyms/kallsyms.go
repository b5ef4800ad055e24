// Package kallsyms looks up addresses in a Linux kernel's compressed symbol table.
package kallsyms

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// Anchor is the symbol whose address the caller already knows.
const Anchor = "_stext"

var errDamaged = errors.New("the kernel's symbol table is damaged")

// Table holds the kernel's kallsyms_* arrays. Names and Tokens may run on past
// their ends.
type Table struct {
	Names      []byte // for each symbol a length, then that many token numbers
	Tokens     []byte // C strings
	TokenIndex []byte // 256 offsets into Tokens, 16 bits each
	Offsets    []byte // 32 bits for each symbol
	Base       uint64 // what the offsets are relative to
}

// Lookup returns the addresses of those wanted symbols that occur exactly once.
// Offsets have two encodings and the table does not say which it uses, so
// Lookup takes the one that puts Anchor at anchorAddress.
func (t *Table) Lookup(anchorAddress uint64, wanted ...string) (map[string]uint64, error) {
	found, err := t.find(append([]string{Anchor}, wanted...))
	if err != nil {
		return nil, err
	}
	for _, decode := range []func(uint32) uint64{t.relative, t.absolutePerCPU} {
		if anchor := found[Anchor]; len(anchor) != 1 || decode(anchor[0]) != anchorAddress {
			continue
		}
		addresses := make(map[string]uint64)
		for name, offsets := range found {
			if len(offsets) == 1 {
				addresses[name] = decode(offsets[0])
			}
		}
		return addresses, nil
	}
	return nil, errors.New("the kernel's symbol table has an unknown encoding")
}

func (t *Table) relative(offset uint32) uint64 { return t.Base + uint64(offset) }

// absolutePerCPU is the encoding of x86-64 before Linux 6.15.
func (t *Table) absolutePerCPU(offset uint32) uint64 {
	if int32(offset) >= 0 {
		return uint64(offset)
	}
	return t.Base + uint64(^offset)
}

// find returns the encoded offsets of all symbols with the wanted names.
func (t *Table) find(wanted []string) (map[string][]uint32, error) {
	tokens, err := t.tokens()
	if err != nil {
		return nil, err
	}
	found := make(map[string][]uint32)
	names := t.Names
	for i := 0; i+4 <= len(t.Offsets); i += 4 {
		length, n := binary.Uvarint(names)
		if n <= 0 || length == 0 || length > uint64(len(names)-n) {
			return nil, errDamaged
		}
		codes := names[n:][:length]
		names = names[n:][length:]
		for _, name := range wanted {
			if spells(tokens, codes, name) {
				found[name] = append(found[name], binary.LittleEndian.Uint32(t.Offsets[i:]))
			}
		}
	}
	return found, nil
}

// spells reports whether codes expand to a type letter and then name. It goes
// backwards, since names differ most at their ends.
func spells(tokens *[256]string, codes []byte, name string) bool {
	for i := len(codes) - 1; i > 0; i-- {
		token := tokens[codes[i]]
		rest := len(name) - len(token)
		if token == "" || rest < 0 || name[len(name)-1] != token[len(token)-1] || name[rest:] != token {
			return false
		}
		name = name[:rest]
	}
	first := tokens[codes[0]]
	return first != "" && first[1:] == name
}

func (t *Table) tokens() (*[256]string, error) {
	var tokens [256]string
	if len(t.TokenIndex) < 2*len(tokens) {
		return nil, errDamaged
	}
	for i := range tokens {
		at := min(int(binary.LittleEndian.Uint16(t.TokenIndex[2*i:])), len(t.Tokens))
		token, _, ok := bytes.Cut(t.Tokens[at:], []byte{0})
		if !ok {
			return nil, errDamaged
		}
		tokens[i] = string(token)
	}
	return &tokens, nil
}
