package instance

import (
	"bytes"
	"testing"

	"ovc.example/ovc/internal/format"
)

// FuzzSealedJournal goes behind the checksums: it builds a journal of two records, which are then replayed.
func FuzzSealedJournal(f *testing.F) {
	f.Add(int64(2), uint16(0), int64(2), int64(5), int64(3), int64(4))
	f.Add(int64(0), uint16(1), int64(0), int64(1<<40), int64(9), int64(1<<39))
	f.Fuzz(func(t *testing.T, durable int64, image uint16, start, end, zeroStart, zeroEnd int64) {
		journal := header{overlay: format.Digest{1}, location: "a.ovc", durable: durable}.marshal()
		journal = record{int(image), Change{start, end, false}}.appendTo(journal)
		journal = record{int(image), Change{zeroStart, zeroEnd, true}}.appendTo(journal)
		r, in := bytes.NewReader(journal), newInstance("", index)
		h, err := readHeader(r)
		if err == nil {
			_, err = readRecords(r, h.durable, in.replay)
		}
		if err != nil {
			return
		}
		var last, written int64
		for _, c := range in.records() {
			if c.Start < last || c.End <= c.Start || c.End > index.Images[image].Size {
				t.Fatalf("the changes are %v", in.records())
			}
			if last = c.End; !c.Zero {
				written += c.End - c.Start
			}
		}
		if want := end - start - max(0, min(end, zeroEnd)-max(start, zeroStart)); written != want {
			t.Errorf("%d bytes are written, want %d", written, want)
		}
	})
}
