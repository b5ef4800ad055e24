package match

import (
	"slices"
	"testing"

	"ovc.example/ovc/internal/testimage"
)

func TestEveryProcessorSelectsTheSameAnchors(t *testing.T) {
	data := slices.Concat(testimage.Noise(1, 40_000), testimage.Text(1, 24_003))
	for _, mask := range []byte{anchorSpacing - 1, 2*anchorSpacing - 1} {
		fast, portable := make([]uint64, 1000), make([]uint64, 1000)
		selectAnchors(fast, data, mask)
		selectPortably(portable, data, mask)
		for at := range len(data) - 3 {
			var want uint64
			if (data[at]^data[at+1]<<1^data[at+2]>>2^data[at+3]<<2^selectedValue)&mask == 0 {
				want = 1
			}
			if fast[at/64]>>(at%64)&1 != want || portable[at/64]>>(at%64)&1 != want {
				t.Fatalf("with the mask %d, the flag of position %d is not %d", mask, at, want)
			}
		}
	}
}

func TestAnchorsFollowTheirContent(t *testing.T) {
	data := testimage.Noise(1, 1<<20)
	const shift = 1237
	moved := map[Anchor]bool{}
	for _, anchor := range appendAnchors(nil, slices.Concat(make([]byte, shift), data), anchorSpacing, nil) {
		moved[Anchor{anchor.Hash, anchor.Position - shift}] = true
	}
	anchors := appendAnchors(nil, data, 2*anchorSpacing, nil)
	lost := len(slices.DeleteFunc(slices.Clone(anchors), func(anchor Anchor) bool { return moved[anchor] }))
	if want := len(data) / (2 * anchorSpacing); len(anchors) < want*9/10 || len(anchors) > want*11/10 || lost > want/50 {
		t.Errorf("%d anchors, want about %d; %d of them are not in the moved data", len(anchors), want, lost)
	}
}
