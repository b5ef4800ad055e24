// Package lz holds what the LZ77 encoders share: a window over dictionary and
// input that is quick to read, a logarithm for pricing symbols, and an estimate of size.
package lz

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"unsafe"
)

// padding is the number of zero bytes that follow a window's content.
const padding = 64

// Window is a dictionary followed by the input. The zero value is empty.
type Window struct{ buf []byte }

// Load replaces the content. The view is valid until the next Load.
func (w *Window) Load(dict, src []byte) View {
	var zeros [padding]byte
	buf := slices.Grow(w.buf[:0], len(dict)+len(src)+padding)
	w.buf = append(append(append(buf, dict...), src...), zeros[:]...)
	return View{unsafe.Pointer(&w.buf[0])}
}

// Bytes returns the content.
func (w *Window) Bytes() []byte { return w.buf[:len(w.buf)-padding] }

// View reads a Window without bounds checks, which would cost the encoders'
// inner loops registers that they cannot spare. Every byte read must lie in
// the content or its padding.
type View struct{ base unsafe.Pointer }

// Byte returns the byte at pos.
func (v View) Byte(pos int) byte { return *(*byte)(unsafe.Add(v.base, pos)) }

// Uint64 returns the eight bytes at pos, the first in the lowest bits.
func (v View) Uint64(pos int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(v.base, pos))[:])
}

// MatchLen counts the equal bytes at a and b, given that the first n are
// equal. It stops at limit, which must not reach past the content.
func (v View) MatchLen(a, b, n, limit int) int {
	for ; n < limit; n += 8 {
		if diff := v.Uint64(a+n) ^ v.Uint64(b+n); diff != 0 {
			n += bits.TrailingZeros64(diff) >> 3
			break
		}
	}
	return min(n, limit)
}

// Zeroed returns n zero elements, in the storage of s if that is large enough.
func Zeroed[T uint16 | uint32](s []T, n int) []T {
	if cap(s) < n {
		return make([]T, n)
	}
	clear(s[:n])
	return s[:n]
}
