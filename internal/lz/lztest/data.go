// Package lztest gives the compressors' tests their inputs and their stopwatch.
package lztest

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// Sample is real data of one kind.
type Sample struct {
	Name string
	Data []byte
}

// Toolchain returns size bytes each of the Go compiler's binary and of its sources.
func Toolchain(tb testing.TB, size int) []Sample {
	tb.Helper()
	dir := func(name string) string { return strings.TrimSpace(testenv.Run(tb, "go", "env", name)) }
	read := func(pattern string) (data []byte) {
		paths, err := filepath.Glob(pattern)
		for i := 0; err == nil && i < len(paths) && len(data) < size; i++ {
			var file []byte
			file, err = os.ReadFile(paths[i])
			data = append(data, file...)
		}
		if err != nil || len(data) < size {
			tb.Fatalf("%s gave %d of %d bytes: %v", pattern, len(data), size, err)
		}
		return data[:size]
	}
	return []Sample{
		{"binary", read(filepath.Join(dir("GOTOOLDIR"), "compile*"))},
		{"source", read(filepath.Join(dir("GOROOT"), "src", "*", "*.go"))},
	}
}

// Case returns an input of up to limit bytes and a dictionary that it
// resembles, which is empty for even seeds.
func Case(seed uint64, limit int) (src, dict []byte) {
	r := rand.New(rand.NewPCG(seed, 0))
	size := 1 + r.IntN(1+limit>>r.IntN(10))
	dictSize := int(seed%2) * (1 + r.IntN(size))
	data := Structured(seed, dictSize+size)
	return data[dictSize:], data[:dictSize]
}

// Structured returns a seeded mix of noise, runs, skewed bytes, records and edited copies.
func Structured(seed uint64, size int) []byte {
	r := rand.New(rand.NewPCG(seed, 1))
	data := []byte{byte(seed)}
	for scale := 4 + r.IntN(15); len(data) < size; {
		data = appendStretch(data, r, 1+r.IntN(1<<r.IntN(scale+1)))
	}
	return data[:size]
}

func appendStretch(data []byte, r *rand.Rand, n int) []byte {
	switch r.IntN(6) {
	case 0:
		return append(data, testimage.Noise(r.Uint64(), n)...)
	case 1:
		for b := byte(r.IntN(2) * r.IntN(256)); n > 0; n-- {
			data = append(data, b)
		}
	case 2:
		for kinds := 2 << r.IntN(8); n > 0; n-- {
			data = append(data, byte(r.IntN(1+r.IntN(kinds))))
		}
	case 3:
		for value, step := r.Uint64(), r.Uint64N(300); n > 0; n, value = n-8, value+step {
			data = binary.LittleEndian.AppendUint64(data, value)
		}
	default:
		distance, editGap := 1+r.IntN(1+(len(data)-1)>>r.IntN(12)), 4<<r.IntN(20)
		for ; n > 0; n-- {
			data = append(data, data[len(data)-distance])
			if r.IntN(editGap) == 0 {
				data[len(data)-1]++
			}
		}
	}
	return data
}

// File writes data to a temporary file and returns its path.
func File(tb testing.TB, data []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "data")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}
