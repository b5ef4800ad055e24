package volume

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"strings"
	"unicode"
	"unicode/utf16"
)

// LE reads the little-endian fields of a structure. Numbers come as int64, so
// that sums and products of the narrower ones do not wrap. A 64-bit field that
// is out of range comes out negative.
type LE []byte

// U16 returns the 16-bit field at off.
func (b LE) U16(off int) int64 { return int64(binary.LittleEndian.Uint16(b[off:])) }

// U32 returns the 32-bit field at off.
func (b LE) U32(off int) int64 { return int64(binary.LittleEndian.Uint32(b[off:])) }

// I64 returns the 64-bit field at off.
func (b LE) I64(off int) int64 { return int64(binary.LittleEndian.Uint64(b[off:])) }

// BE is LE for big-endian structures.
type BE []byte

// U16 returns the 16-bit field at off.
func (b BE) U16(off int) int64 { return int64(binary.BigEndian.Uint16(b[off:])) }

// U32 returns the 32-bit field at off.
func (b BE) U32(off int) int64 { return int64(binary.BigEndian.Uint32(b[off:])) }

// I64 returns the 64-bit field at off.
func (b BE) I64(off int) int64 { return int64(binary.BigEndian.Uint64(b[off:])) }

// HasAt reports whether b holds magic at off.
func HasAt(b []byte, off int, magic string) bool {
	return off >= 0 && off+len(magic) <= len(b) && string(b[off:off+len(magic)]) == magic
}

// Filled reports whether every byte of b is value.
func Filled(b []byte, value byte) bool {
	return len(b) == 0 || b[0] == value && bytes.Equal(b[1:], b[:len(b)-1])
}

// PowerOfTwo reports whether n is a power of two from low to high.
func PowerOfTwo(n, low, high int64) bool { return low <= n && n <= high && n&(n-1) == 0 }

// DivUp divides and rounds up.
func DivUp(n, by int64) int64 { return (n + by - 1) / by }

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	zeros      [4]byte
)

// CRC32C continues a checksum as Linux does, with no inversion at either end.
func CRC32C(sum uint32, p []byte) uint32 { return ^crc32.Update(^sum, castagnoli, p) }

// CRC32CWithout is CRC32C with the width bytes at off, four at most, taken as zeros.
func CRC32CWithout(sum uint32, p []byte, off, width int) uint32 {
	return CRC32C(CRC32C(CRC32C(sum, p[:off]), zeros[:width]), p[off+width:])
}

// Printable makes a name from the disk safe to print.
func Printable(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, name)
}

// Label decodes a field that is padded with zeros or spaces.
func Label(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return Printable(strings.TrimRight(string(text), " "))
}

// UTF16 decodes little-endian text, up to the first zero.
func UTF16(field LE) string {
	units := make([]uint16, 0, len(field)/2)
	for i := 0; i+2 <= len(field) && field.U16(i) != 0; i += 2 {
		units = append(units, uint16(field.U16(i)))
	}
	return Printable(string(utf16.Decode(units)))
}
