package packed_test

import (
	"encoding/binary"
	"math"
	"testing"

	"ovc.example/ovc/internal/packed"
)

func TestLZMAWithAnyDictionary(t *testing.T) {
	header := func(dictionary uint32, size uint64) []byte {
		return append(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32([]byte{0x5d}, dictionary), size), 0)
	}
	for dictionary := uint32(4 << 10); dictionary <= 1<<30; dictionary *= 2 {
		for _, head := range [][]byte{header(dictionary, math.MaxUint64), header(dictionary/2*3, 12345)} {
			if got := packed.Compression(head); got != "lzma" {
				t.Errorf("% x is taken for %q", head, got)
			}
		}
	}
	for _, head := range [][]byte{nil, make([]byte, 512), header(0, 1), header(12345, 1), header(1<<20, 1<<60), header(1<<20, 1)[:13]} {
		if got := packed.Compression(head); got != "" {
			t.Errorf("% x is taken for %q", head, got)
		}
	}
}
