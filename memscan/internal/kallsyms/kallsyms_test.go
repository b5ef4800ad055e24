package kallsyms

import (
	"bytes"
	"encoding/binary"
	"maps"
	"testing"
)

const base = 0xffffffff81000000

// sample has a name of over 127 tokens, whose length takes two bytes, and then
// _stext, text, and twin twice.
func sample(offsets ...int32) Table {
	table := Table{Base: base, Tokens: []byte("T_s\x00text\x00D\x00twin\x00"), TokenIndex: make([]byte, 512)}
	copy(table.TokenIndex, []byte{0, 0, 4, 0, 9, 0, 11, 0})
	table.Names = append([]byte{0x82, 1}, bytes.Repeat([]byte{1}, 130)...)
	table.Names = append(table.Names, 2, 0, 1, 2, 2, 1, 2, 2, 3, 2, 2, 3)
	for _, offset := range offsets {
		table.Offsets = binary.LittleEndian.AppendUint32(table.Offsets, uint32(offset))
	}
	return table
}

func TestLookup(t *testing.T) {
	want := map[string]uint64{"_stext": base + 16, "text": base + 32}
	for _, table := range []Table{sample(0, 16, 32, 40, 48), sample(0, -17, -33, -41, -49)} {
		got, err := table.Lookup(base+16, "text", "twin", "ext", "stext")
		if err != nil || !maps.Equal(got, want) {
			t.Errorf("got %x, %v", got, err)
		}
		if _, err := table.Lookup(base+24, "text"); err == nil {
			t.Error("a table that misplaces the anchor passed")
		}
		table.Names = table.Names[:len(table.Names)-1]
		if _, err := table.Lookup(base+16, "text"); err == nil {
			t.Error("a short table passed")
		}
	}
}

func FuzzLookup(f *testing.F) {
	seed := sample(0, 16, 32, 40, 48)
	f.Add(seed.Names, seed.Tokens, seed.TokenIndex, seed.Offsets)
	f.Fuzz(func(t *testing.T, names, tokens, index, offsets []byte) {
		table := Table{Names: names, Tokens: tokens, TokenIndex: index, Offsets: offsets, Base: base}
		if got, err := table.Lookup(base+16, "text"); err == nil && got[Anchor] != base+16 {
			t.Errorf("the anchor is at %x", got[Anchor])
		}
	})
}
