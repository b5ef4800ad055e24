package lz_test

import (
	"bytes"
	"testing"

	"github.com/klauspost/compress/s2"

	"ovc.example/ovc/internal/lz"
	"ovc.example/ovc/internal/testimage"
)

func TestEstimateIsNearAQuickCompressorsSize(t *testing.T) {
	noise := testimage.Noise(1, 1<<20)
	sparse := make([]byte, 1<<20)
	for at := 0; at < len(sparse); at += 512 {
		copy(sparse[at:], noise[at:][:40])
	}
	for name, data := range map[string][]byte{
		"noise": noise, "text": testimage.Text(2, 1<<20), "sparse": sparse, "repeated": bytes.Repeat(noise[:4000], 100),
	} {
		if got, want := lz.Estimate(data), len(s2.Encode(nil, data)); got < want*3/4 || got > want*4/3 {
			t.Errorf("%s: estimated %d bytes, and S2 makes %d", name, got, want)
		}
	}
}

func TestEstimateOfLittleData(t *testing.T) {
	for n := range 40 {
		if got := lz.Estimate(testimage.Noise(3, n)); got != n {
			t.Errorf("%d bytes of noise: %d", n, got)
		}
		if got := lz.Estimate(make([]byte, n)); n > 8 && got != 4 {
			t.Errorf("%d zeros: %d, want a literal and a match", n, got)
		}
	}
}
