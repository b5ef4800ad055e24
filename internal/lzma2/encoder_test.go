package lzma2

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/ulikunitz/xz/lzma"

	"ovc.example/ovc/internal/lz/lztest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// roundTrip compresses src and has Decode and ulikunitz/xz read it back.
func roundTrip(t *testing.T, e *Encoder, src, dict []byte, p properties) []byte {
	t.Helper()
	stream := e.appendWith(nil, src, dict, p)
	if len(stream) > storedSize(len(src))+1 {
		t.Fatalf("%d bytes grew to %d", len(src), len(stream))
	}
	mustDecode(t, src, stream, dict)
	config := lzma.Reader2Config{DictCap: lzma.MinDictCap + len(dict) + len(src)}
	r, err := config.NewReader2(bytes.NewReader(primed(stream, dict)))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, slices.Concat(dict, src)) {
		t.Fatalf("%d bytes, dictionary of %d, %+v: ulikunitz/xz decoded wrongly: %v", len(src), len(dict), p, err)
	}
	return stream
}

// roundTripAll is roundTrip with the xz tool as a third reader.
func roundTripAll(t *testing.T, e *Encoder, src, dict []byte, p properties) []byte {
	t.Helper()
	stream := roundTrip(t, e, src, dict, p)
	if testenv.RunInput(t, primed(stream, dict), "xz", "-dc", "--format=raw", "--lzma2=dict=32MiB") != string(dict)+string(src) {
		t.Fatalf("%d bytes, dictionary of %d, %+v: xz decoded wrongly", len(src), len(dict), p)
	}
	return stream
}

func primed(stream, dict []byte) []byte { return append(appendStored(nil, dict, true), stream...) }

func xzRaw(tb testing.TB, src []byte, settings string) []byte {
	tb.Helper()
	return []byte(testenv.RunInput(tb, src, "xz", "-c", "-T1", "--format=raw", "--lzma2="+settings))
}

// propertiesFor gives the usual ones, or any that the format allows.
func propertiesFor(n uint64) properties {
	if n%3 == 0 {
		return usualProperties
	}
	lp := uint8(n / 7 % 5)
	return properties{lc: min(uint8(n%7), 4-lp), lp: lp, pb: uint8(n % 11 % 5)}
}

func TestRealFilesComeWithinOnePercentOfXz(t *testing.T) {
	var e Encoder
	for _, sample := range lztest.Toolchain(t, 2<<20) {
		normal, peer := len(roundTripAll(t, &e, sample.Data, nil, usualProperties)), len(xzRaw(t, sample.Data, "preset=6"))
		if normal*100 > peer*101 {
			t.Errorf("%s: %d bytes; xz -6 makes %d", sample.Name, normal, peer)
		}
		dict, src := sample.Data[:300_001], sample.Data[300_001:600_000]
		plain := len(roundTrip(t, &e, src, nil, usualProperties))
		withDict := len(roundTripAll(t, &e, src, dict, usualProperties))
		if withDict >= plain {
			t.Errorf("%s: %d bytes, and %d with a dictionary", sample.Name, plain, withDict)
		}
	}
}

func TestStructuredData(t *testing.T) {
	var e Encoder
	for seed := range uint64(250) {
		src, dict := lztest.Case(seed, 400_000)
		p := propertiesFor(seed)
		if seed%5 > 0 {
			roundTrip(t, &e, src, dict, p)
		} else if !bytes.Equal(roundTripAll(t, &e, src, dict, p), new(Encoder).appendWith(nil, src, dict, p)) {
			t.Fatalf("seed %d: a used encoder and a new one differ", seed)
		}
	}
}

func TestEdgeLengths(t *testing.T) {
	var e Encoder
	const most = maxChunkBody + 1
	for _, data := range [][]byte{make([]byte, most), testimage.Noise(1, most), lztest.Structured(1, most)} {
		for n := range 40 {
			roundTrip(t, &e, data[:n], data[:n%3], usualProperties)
		}
		for _, edge := range []int{1, maxMatch, horizon, stretchSize, maxChunkBody} {
			for n := edge - 1; n <= edge+1; n++ {
				roundTripAll(t, &e, data[:n], nil, usualProperties)
			}
		}
	}
	roundTripAll(t, &e, make([]byte, 2*maxChunkContent+1), nil, usualProperties)
}

func TestNoiseIsStoredAndItsCopyIsFound(t *testing.T) {
	var e Encoder
	const size = 50 * stretchSize
	text, noise := lztest.Toolchain(t, 2*size)[1].Data, testimage.Noise(2, 2*size)
	alone := len(roundTrip(t, &e, text, nil, usualProperties))
	mixed := slices.Concat(noise[:size], text[:size], noise[size:], text[size:], noise[5:size])
	// Coding the noise would add 6,000 bytes, and the copy takes a match for each 273.
	if extra := len(roundTripAll(t, &e, mixed, nil, usualProperties)) - alone - len(noise); extra > 1500 {
		t.Errorf("the noise took %d bytes more than its size", extra)
	}
}

func TestInputLongerThanAWindow(t *testing.T) {
	src := make([]byte, maxPiece+5000)
	copy(src[maxPiece-5000:], lztest.Structured(3, 10_000))
	dict := src[len(src)-1001:]
	stream := new(Encoder).Append(nil, src, dict)
	mustDecode(t, src, stream, dict)
}

func TestAppendKeepsDstAndAllocatesNothing(t *testing.T) {
	var e Encoder
	data := lztest.Structured(5, 200_000)
	src, dict := data[50_000:], data[:50_000]
	stream := e.Append(nil, src, dict)
	dst := slices.Grow([]byte("kept"), len(stream))
	allocs := testing.AllocsPerRun(2, func() { dst = e.Append(dst[:4], src, dict) })
	if allocs > 0 || string(dst) != "kept"+string(stream) {
		t.Fatalf("%v allocations, and %d bytes for 4 + %d", allocs, len(dst), len(stream))
	}
}

func FuzzAppend(f *testing.F) {
	for seed := range uint64(6) {
		src, dict := lztest.Case(seed, 1<<13)
		f.Add(src, dict, seed)
	}
	var e Encoder
	f.Fuzz(func(t *testing.T, src, dict []byte, choice uint64) {
		roundTrip(t, &e, src, dict, propertiesFor(choice))
	})
}

// BenchmarkAppend compares the encoder with xz -6 on 8 MiB segments.
func BenchmarkAppend(b *testing.B) {
	var e Encoder
	for _, sample := range lztest.Toolchain(b, 8<<20) {
		b.Run(sample.Name, func(b *testing.B) {
			var ours, tool lztest.Tally
			for b.Loop() {
				ours.Add(func() int { return len(e.Append(nil, sample.Data, nil)) })
				tool.Add(func() int { return len(xzRaw(b, sample.Data, "preset=6")) })
			}
			ours.Report(b, len(sample.Data))
			ours.Compare(b, "xz-6", tool)
		})
	}
}
