package wire

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestValuesComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unit := rapid.SampledFrom([]int64{1, 4096}).Draw(t, "unit")
		size := rapid.Int64Range(0, MaxSize/unit).Draw(t, "size") * unit
		shift := rapid.Int64Range(-2*MaxSize/unit, 2*MaxSize/unit).Draw(t, "shift") * unit
		var w Writer
		w.Size(size)
		w.Shift(shift)
		r := NewReader(w)
		if gotSize, gotShift := r.Size(MaxSize), r.Shift(); gotSize != size || gotShift != shift || r.Err() != nil || r.Len() != 0 {
			t.Fatalf("got %d and %d (%v), want %d and %d", gotSize, gotShift, r.Err(), size, shift)
		}
	})
}

func TestDocumentedEncodings(t *testing.T) {
	var w Writer
	w.Number(300)
	w.Size(8192)
	w.Size(5)
	w.Shift(-4096)
	w.Shift(3)
	if want := []byte{0xac, 0x02, 4, 11, 2, 13}; !bytes.Equal(w, want) {
		t.Errorf("got %x, want %x", []byte(w), want)
	}
}

func TestAFailureInASectionStopsAllReading(t *testing.T) {
	r := NewReader([]byte{1, 9, 5})
	if r.Section().Count(8) != 0 || r.Err() == nil || r.Byte() != 0 {
		t.Errorf("a number over its limit gave %v", r.Err())
	}
}
