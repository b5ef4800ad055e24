package format

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
)

// FuzzRead puts the right digest on a header and a packed index, as a hostile writer can.
func FuzzRead(f *testing.F) {
	x := sampleIndex()
	for _, features := range []Features{0, FeatureLZMA2 | FeatureSnapshot, 1<<9 | 1<<20} {
		x.Features = features
		head, err := x.frame(Version, "lzma2,later", x.marshalSections())
		if err != nil {
			f.Fatal(err)
		}
		f.Add(head)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		claim, ok := Peek(file)
		if ok && claim.HeadSize > 0 && claim.HeadSize <= int64(len(file)) {
			file, claim.Digest = slices.Clone(file), headDigest(file[:claim.HeadSize])
			copy(file[digestOffset:], claim.Digest[:])
		}
		r := bytes.NewReader(file)
		switch got, err := Read(r, ""); {
		case err != nil:
			if !errors.Is(err, ErrDamaged) && !strings.Contains(err.Error(), "upgrade ovc") {
				t.Errorf("%v is neither damage nor a newer format", err)
			}
		case got.Digest != claim.Digest || got.HeadSize != claim.HeadSize || int64(len(file)-r.Len()) != claim.HeadSize:
			t.Errorf("read %d bytes as %+v, and the header claims %+v", len(file)-r.Len(), got, claim)
		}
	})
}

func FuzzParsePin(f *testing.F) {
	f.Add(DigestString(Digest{0xab, 1}))
	f.Add(" " + strings.Repeat("F", 64))
	f.Fuzz(func(t *testing.T, text string) {
		pin, err := ParsePin(text)
		if err == nil && text != "" && !strings.Contains(digestPrefix+strings.ToLower(text), strings.TrimPrefix(DigestString(*pin), digestPrefix)) {
			t.Errorf("%q pins %x", text, *pin)
		}
	})
}
