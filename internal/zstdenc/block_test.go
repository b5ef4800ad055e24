package zstdenc

import (
	"testing"

	"ovc.example/ovc/internal/testenv"
)

// The parser hardly ever makes blocks as dense as the longest form of the count needs.
func TestEveryFormOfTheSequenceCount(t *testing.T) {
	for _, count := range []int{20, 127, 128, 0x7EFF, 0x7F00, 43000} {
		src, seqs := []byte("abcdefg"), make([]sequence, count)
		for i := range seqs {
			seqs[i] = sequence{matchLen: minMatch, offset: uint32(3 + i%5)}
			src = append(src, src[len(src)-int(seqs[i].offset):][:minMatch]...)
		}
		seqs[0].litLen = 7
		var w blockWriter
		w.reset()
		frame := w.append(appendFrameHeader(nil, uint64(len(src))), seqs, src, true)
		if len(frame) >= len(src) || testenv.RunInput(t, frame, "zstd", "-dc") != string(src) {
			t.Errorf("%d sequences were stored raw or decoded wrongly", count)
		}
	}
}
