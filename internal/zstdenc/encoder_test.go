package zstdenc_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"ovc.example/ovc/internal/lz/lztest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/zstdenc"
)

var efforts = []struct {
	name    string
	effort  zstdenc.Effort
	maxSize float64 // As a multiple of zstd -19.
}{{"fast", zstdenc.Fast, 1.12}, {"default", zstdenc.Default, 1.04}, {"best", zstdenc.Best, 1.02}}

// roundTrip compresses src and has klauspost's decoder read it back.
func roundTrip(t *testing.T, e *zstdenc.Encoder, src, dict []byte) []byte {
	t.Helper()
	frame := e.Append(nil, src, dict)
	d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderDictRaw(0, dict))
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	if got, err := d.DecodeAll(frame, nil); err != nil || !bytes.Equal(got, src) {
		t.Fatalf("%d bytes, dictionary of %d, effort %d: decoded wrongly: %v", len(src), len(dict), e.Effort, err)
	}
	return frame
}

// roundTripBoth is roundTrip with the zstd tool as a second reader.
func roundTripBoth(t *testing.T, e *zstdenc.Encoder, src, dict []byte) []byte {
	t.Helper()
	frame, args := roundTrip(t, e, src, dict), []string{"-dc"}
	if len(dict) > 0 {
		args = append(args, "-D", lztest.File(t, dict))
	}
	if testenv.RunInput(t, frame, "zstd", args...) != string(src) {
		t.Fatalf("%d bytes, dictionary of %d, effort %d: zstd decoded wrongly", len(src), len(dict), e.Effort)
	}
	return frame
}

func zstd19(tb testing.TB, path string) int {
	tb.Helper()
	return len(testenv.Run(tb, "zstd", "-19", "--single-thread", "--no-check", "-c", path))
}

func TestRealFilesComeNearZstd19(t *testing.T) {
	for _, sample := range lztest.Toolchain(t, 2<<20) {
		dict, src := sample.Data[:1<<20], sample.Data[1<<20:]
		peer := zstd19(t, lztest.File(t, src))
		for _, level := range efforts {
			e := &zstdenc.Encoder{Effort: level.effort}
			plain, primed := len(roundTripBoth(t, e, src, nil)), len(roundTripBoth(t, e, src, dict))
			if float64(plain) > level.maxSize*float64(peer) || primed >= plain {
				t.Errorf("%s, %s: %d bytes, %d with a dictionary; zstd -19 makes %d", sample.Name, level.name, plain, primed, peer)
			}
		}
	}
}

func TestStructuredData(t *testing.T) {
	var e zstdenc.Encoder
	for seed := range uint64(600) {
		src, dict := lztest.Case(seed, 1<<20)
		e.Effort = efforts[seed%3].effort
		if seed%5 > 0 {
			roundTrip(t, &e, src, dict)
			continue
		}
		fresh := zstdenc.Encoder{Effort: e.Effort}
		if !bytes.Equal(roundTripBoth(t, &e, src, dict), fresh.Append(nil, src, dict)) {
			t.Fatalf("seed %d: a used encoder and a new one differ", seed)
		}
	}
}

func TestEdgeLengths(t *testing.T) {
	var e zstdenc.Encoder
	const most = 1<<20 + 2
	for _, data := range [][]byte{make([]byte, most), testimage.Noise(1, most), lztest.Structured(1, most)} {
		for n := range 40 {
			roundTrip(t, &e, data[:n], data[:n%11])
		}
		for _, edge := range []int{1, 256, 1 << 10, 1 << 14, 1<<16 + 256, 1 << 17, 1 << 20} {
			for n := edge - 1; n <= edge+1; n++ {
				roundTripBoth(t, &e, data[:n], nil)
			}
		}
	}
}

func TestNoiseIsStoredAndItsCopyIsFound(t *testing.T) {
	noise := testimage.Noise(2, 4<<20)
	for _, level := range efforts {
		e := &zstdenc.Encoder{Effort: level.effort}
		if n := len(roundTrip(t, e, noise, nil)); n > len(noise)+256 {
			t.Errorf("%s: noise grew by %d bytes", level.name, n-len(noise))
		}
		// The dictionary is far larger than the frame's window.
		if n := len(roundTripBoth(t, e, noise[1001:][:200_000], noise)); n > 5000 {
			t.Errorf("%s: a piece of the dictionary took %d bytes", level.name, n)
		}
	}
}

func TestInputLongerThanAWindow(t *testing.T) {
	src := bytes.Repeat(lztest.Structured(4, 100_003), 350)
	roundTripBoth(t, &zstdenc.Encoder{Effort: zstdenc.Fast}, src, src[5:5000])
}

func TestAppendKeepsDstAndAllocatesNothing(t *testing.T) {
	var e zstdenc.Encoder
	data := lztest.Structured(5, 400_000)
	want := slices.Concat([]byte("kept"), e.Append(nil, data[100_000:], data[:100_000]))
	dst := slices.Grow([]byte("kept"), len(want))
	allocs := testing.AllocsPerRun(3, func() { dst = e.Append(dst[:4], data[100_000:], data[:100_000]) })
	if allocs > 0 || !bytes.Equal(dst, want) {
		t.Fatalf("%v allocations; same bytes: %v", allocs, bytes.Equal(dst, want))
	}
}

func FuzzAppend(f *testing.F) {
	for seed := range uint64(6) {
		src, dict := lztest.Case(seed, 1<<13)
		f.Add(src, dict, uint8(seed))
	}
	var e zstdenc.Encoder
	f.Fuzz(func(t *testing.T, src, dict []byte, effort uint8) {
		e.Effort = zstdenc.Effort(effort % 3)
		roundTrip(t, &e, src, dict)
	})
}

// BenchmarkAppend compares each effort with zstd -19 and klauspost's best level on 1 MiB segments.
func BenchmarkAppend(b *testing.B) {
	library, err := zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.SpeedBestCompression), zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false))
	if err != nil {
		b.Fatal(err)
	}
	for _, sample := range lztest.Toolchain(b, 4<<20) {
		for _, level := range efforts {
			b.Run(sample.Name+"/"+level.name, func(b *testing.B) {
				e := zstdenc.Encoder{Effort: level.effort}
				out := library.EncodeAll(sample.Data, e.Append(nil, sample.Data[:1<<20], nil)) // Both allocate here.
				var ours, tool, klauspost lztest.Tally
				for b.Loop() {
					for src := range slices.Chunk(sample.Data, 1<<20) {
						path := lztest.File(b, src)
						ours.Add(func() int { return len(e.Append(out[:0], src, nil)) })
						tool.Add(func() int { return zstd19(b, path) })
						klauspost.Add(func() int { return len(library.EncodeAll(src, out[:0])) })
					}
				}
				ours.Report(b, len(sample.Data))
				ours.Compare(b, "zstd-19", tool)
				ours.Compare(b, "klauspost-best", klauspost)
			})
		}
	}
}
