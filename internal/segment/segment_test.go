package segment

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/filter"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

const testSize = 16 << 10

var testBase = testimage.Bytes(testimage.Text(1, testSize))

// decodeLast decodes packed as the last of six segments, whatever its digest.
func decodeLast(packed []byte) (*Content, error) {
	index := &format.Index{Features: format.FeatureLZMA2, Bases: []format.Identity{{Size: testSize}}}
	for range 6 {
		index.Segments = append(index.Segments, format.Segment{Blob: format.BlobOf(packed), Start: index.StoreSize(), Size: testSize})
	}
	var content Content
	return &content, (&Decoder{Index: index, Bases: []io.ReaderAt{testBase}}).Decode(&content, 5, packed)
}

// pack encodes ops, and a literal for what they leave of the segment.
func pack(t testing.TB, id codec.ID, data []byte, ops ...Op) []byte {
	t.Helper()
	rest := Op{Len: len(data)}
	for _, op := range ops {
		rest.Len -= op.Len
	}
	encoder := Encoder{Codec: codec.Encoder{Codec: id}, Bases: []io.ReaderAt{testBase}}
	packed, err := encoder.Append(nil, &Recipe{Dictionary: []BaseRange{{From: 8000, Len: 4000}}, Ops: append(ops, rest)}, data)
	if err != nil {
		t.Fatal(err)
	}
	return packed
}

func loanFrom(lender, length int) Op {
	return Op{Action: Copy, Source: FromStore, From: int64(lender) * testSize, Len: length}
}

func everyOp(t testing.TB, id codec.ID) (packed, want []byte) {
	t.Helper()
	data := slices.Concat(testimage.Text(2, testSize-4000), testBase[8000:12000])
	want = slices.Clone(data)
	copy(want[100:300], testBase[7:])
	for i := range 300 {
		want[300+i] += testBase[5000+i]
	}
	clear(want[600:700])
	return pack(t, id, data,
		Op{Len: 100, Filter: filter.Filter{Kind: filter.Columns, Stride: 24}}, Op{Action: Copy, From: 7, Len: 200},
		Op{Action: Delta, From: 5000, Len: 300}, loanFrom(2, 100), Op{Len: 500, Filter: filter.Filter{Kind: filter.X86}}), want
}

func TestEveryOpWithEachCodec(t *testing.T) {
	for _, id := range []codec.ID{codec.Zstd, codec.LZMA2} {
		packed, want := everyOp(t, id)
		got, err := decodeLast(packed)
		if err != nil || !bytes.Equal(got.Data, want) || !slices.Equal(got.Loans, []Loan{{At: 600, Len: 100, From: 2 * testSize}}) {
			t.Errorf("codec %d: wrong content, with loans %v: %v", id, got.Loans, err)
		}
	}
}

func TestTheDictionaryPrimesAndNoiseIsStored(t *testing.T) {
	noise := testimage.Noise(1, testSize)
	if size := len(pack(t, codec.Zstd, noise)); size > testSize+32 {
		t.Errorf("%d bytes of noise take %d", testSize, size)
	}
	copy(noise[5000:], testBase[8000:12000])
	if size := len(pack(t, codec.Zstd, noise)); size > testSize-3800 {
		t.Errorf("4000 bytes of the dictionary save only %d", testSize-size)
	}
}

func TestRecipesThatBreakTheRulesAreRefused(t *testing.T) {
	data := make([]byte, testSize)
	three := []Op{loanFrom(0, 1), loanFrom(1, 1), loanFrom(2, 1)}
	if _, err := decodeLast(pack(t, codec.Zstd, data, append(three, Op{Len: 4093}, loanFrom(3, 1))...)); err != nil {
		t.Errorf("a fourth lender 4 KiB after the first: %v", err)
	}
	for name, ops := range map[string][]Op{
		"four lenders in 4 KiB": append(three, Op{Len: 4092}, loanFrom(3, 1)),
		"from itself":           {loanFrom(5, 10)},
		"from two at once":      {{Action: Copy, Source: FromStore, From: testSize - 5, Len: 10}},
		"past the base":         {{Action: Copy, From: testSize - 5, Len: 10}},
		"before the base":       {{Action: Copy, From: -1, Len: 10}},
		"absent base":           {{Action: Copy, Source: 1, Len: 10}},
		"empty op":              {{}},
		"unknown filter":        {{Len: 10, Filter: filter.Filter{Kind: filter.Kinds}}},
		"no stride":             {{Len: 10, Filter: filter.Filter{Kind: filter.Columns}}},
	} {
		if _, err := decodeLast(pack(t, codec.Zstd, data, ops...)); !errors.Is(err, format.ErrDamaged) {
			t.Errorf("%s: got %v, want damage", name, err)
		}
	}
}

func TestBorrowedBytesAreNotLentOn(t *testing.T) {
	borrowed := BorrowedBy([]Op{{Len: 5000}, loanFrom(0, 100), {Len: 1000}})
	for loan, allowed := range map[Loan]bool{{Len: 4992}: true, {Len: 4993}: false, {From: 5119, Len: 9}: false, {From: 5120, Len: 900}: true} {
		if err := loan.CheckLender(borrowed, 0); (err == nil) != allowed {
			t.Errorf("%+v: %v", loan, err)
		}
	}
}

func TestSubtractAndAddWorkOnEachByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.Byte()).Draw(t, "data")
		source := rapid.SliceOfN(rapid.Byte(), len(data), len(data)).Draw(t, "source")
		got := slices.Clone(data)
		Subtract(got, source)
		for i := range got {
			if got[i] != data[i]-source[i] {
				t.Fatalf("byte %d of the difference is %d", i, got[i])
			}
		}
		if Add(got, source); !bytes.Equal(got, data) {
			t.Fatalf("adding gives %v", got)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, id := range []codec.ID{codec.Zstd, codec.LZMA2} {
		packed, _ := everyOp(f, id)
		f.Add(packed)
	}
	f.Add(pack(f, codec.Zstd, make([]byte, testSize), loanFrom(1, testSize-1)))
	f.Fuzz(func(t *testing.T, packed []byte) {
		if content, err := decodeLast(packed); err == nil && len(content.Data) != testSize || err != nil && !errors.Is(err, format.ErrDamaged) {
			t.Errorf("got %d bytes, %v", len(content.Data), err)
		}
	})
}
