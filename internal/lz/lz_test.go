package lz

import (
	"bytes"
	"math"
	"testing"
)

func TestLog2FollowsTheLogarithm(t *testing.T) {
	for x := uint64(1); x <= math.MaxUint32; x += 1 + x/97 {
		got, want := float64(Log2(uint32(x)))/(1<<LogShift), math.Log2(float64(x))
		if math.Abs(got-want) > 0.002 {
			t.Fatalf("Log2(%d) = %f, want %f", x, got, want)
		}
	}
}

func TestMatchLenStopsAtADifferenceOrTheLimit(t *testing.T) {
	const size = 40
	var w Window
	for differs := range size {
		src := make([]byte, size)
		src[differs] = 1
		v := w.Load(make([]byte, size), src)
		for limit := range size + 1 {
			if got := v.MatchLen(0, size, 0, limit); got != min(differs, limit) {
				t.Fatalf("difference at %d, limit %d: got %d", differs, limit, got)
			}
		}
	}
}

func TestLoadLeavesNothingOfEarlierContent(t *testing.T) {
	var w Window
	w.Load(nil, bytes.Repeat([]byte{1}, 1000))
	v := w.Load([]byte("ab"), []byte("c"))
	if string(w.Bytes()) != "abc" || v.Uint64(3) != 0 || v.Uint64(3+padding-8) != 0 {
		t.Fatalf("content %q, padding %x", w.Bytes(), v.Uint64(3))
	}
}
