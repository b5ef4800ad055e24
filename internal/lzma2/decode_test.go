package lzma2

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	mikelolasagasti "github.com/mikelolasagasti/xz"
	ulikunitz "github.com/ulikunitz/xz"

	"ovc.example/ovc/internal/lz/lztest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func mustDecode(t *testing.T, want, stream, dict []byte) {
	t.Helper()
	got := bytes.Repeat([]byte{0xA5}, len(want))
	if err := Decode(got, stream, dict); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes, dictionary of %d: decoded wrongly: %v", len(want), len(dict), err)
	}
}

func TestDecodeReadsXz(t *testing.T) {
	for seed := range uint64(60) {
		src, _ := lztest.Case(seed, 1<<20)
		p := propertiesFor(seed)
		mustDecode(t, src, xzRaw(t, src, fmt.Sprintf("preset=%d,lc=%d,lp=%d,pb=%d", seed%5, p.lc, p.lp, p.pb)), nil)
	}
	// After a stored chunk xz resets the state, and joined streams reset the dictionary.
	samples := lztest.Toolchain(t, 300_001)
	src := slices.Concat(samples[0].Data, testimage.Noise(1, 200_000), samples[1].Data)
	stream := xzRaw(t, src, "preset=6")
	mustDecode(t, slices.Concat(src, src), slices.Concat(stream[:len(stream)-1], stream), []byte("unused"))
}

func TestDecodeNamesTheDamage(t *testing.T) {
	dict := testimage.Noise(1, 100)
	src := slices.Concat(dict, dict)
	good := new(Encoder).Append(nil, src, dict)
	with := func(i int, b byte) []byte { return slices.Concat(good[:i], []byte{b}, good[i+1:]) }
	for _, c := range []struct {
		cause        string
		size         int
		stream, dict []byte
	}{
		{"needs a dictionary", 200, good, nil},
		{"reaches outside", 200, good, dict[:10]},
		{"holds more", 199, good, dict},
		{"holds more", 99, append(appendStored(nil, dict, true), 0), nil},
		{"holds less", 201, good, dict},
		{"follow its end", 200, append(slices.Clone(good), 0), dict},
		{"unknown kind", 200, with(0, 3), dict},
		{"lacks its properties", 200, with(0, packed), dict},
		{"out of range", 200, with(5, 225), dict},
		{"out of range", 200, with(5, properties{3, 2, 0}.pack()), dict},
		{"does not end where", 200, with(6, 1), dict},
		{"does not end where", 200, with(4, good[4]+1), dict},
	} {
		err := Decode(make([]byte, c.size), c.stream, c.dict)
		if !errors.Is(err, errCorrupt) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("got %v, want %q", err, c.cause)
		}
	}
}

func TestDecodeRefusesEveryTruncationAndSurvivesEveryFlip(t *testing.T) {
	text := lztest.Toolchain(t, 3000)[1].Data
	src, dict := slices.Concat(testimage.Noise(1, stretchSize), text[1000:]), text[:1000]
	stream, out := new(Encoder).Append(nil, src, dict), make([]byte, len(src))
	unnoticed := 0
	for i := range stream {
		if err := Decode(out, stream[:i], dict); !errors.Is(err, errCorrupt) {
			t.Fatalf("cut at %d: %v", i, err)
		}
		stream[i] ^= 1 << (i % 8)
		if Decode(out, stream, dict) == nil {
			unnoticed++
		}
		stream[i] ^= 1 << (i % 8)
	}
	if unnoticed != stretchSize {
		t.Errorf("%d flips went unnoticed, want only the %d in stored bytes", unnoticed, stretchSize)
	}
}

func FuzzDecode(f *testing.F) {
	for seed := range uint64(8) {
		src, dict := lztest.Case(seed, 1<<13)
		f.Add(new(Encoder).appendWith(nil, src, dict, propertiesFor(seed)), dict, uint16(len(src)))
	}
	f.Fuzz(func(t *testing.T, stream, dict []byte, size uint16) {
		out := make([]byte, size)
		if Decode(out, stream, dict) == nil {
			mustDecode(t, out, stream, dict) // What the buffer held must not show through.
		}
	})
}

// BenchmarkDecode compares Decode with the libraries on what xz -6 writes.
func BenchmarkDecode(b *testing.B) {
	for _, sample := range lztest.Toolchain(b, 4<<20) {
		raw, out := xzRaw(b, sample.Data, "preset=6"), make([]byte, len(sample.Data))
		file := testenv.RunInput(b, sample.Data, "xz", "-6c", "-T1", "--check=none")
		b.Run(sample.Name, func(b *testing.B) {
			check := func(err error) int {
				if err != nil {
					b.Fatal(err)
				}
				return len(out)
			}
			drain := func(r io.Reader, err error) int {
				check(err)
				_, err = io.ReadFull(r, out)
				return check(err)
			}
			var ours, first, second lztest.Tally
			for b.Loop() {
				ours.Add(func() int { return check(Decode(out, raw, nil)) })
				first.Add(func() int { return drain(ulikunitz.NewReader(strings.NewReader(file))) })
				second.Add(func() int { return drain(mikelolasagasti.NewReader(strings.NewReader(file), 0)) })
			}
			ours.Report(b, len(out))
			ours.CompareSpeed(b, "ulikunitz", first)
			ours.CompareSpeed(b, "mikelolasagasti", second)
		})
	}
}
