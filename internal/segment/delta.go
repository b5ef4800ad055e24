package segment

import "encoding/binary"

const highBits = 0x8080808080808080

// Add adds each byte of source to that of data, modulo 256.
func Add(data, source []byte) {
	i := 0
	for ; i+8 <= len(data); i += 8 {
		a, b := binary.LittleEndian.Uint64(data[i:]), binary.LittleEndian.Uint64(source[i:])
		binary.LittleEndian.PutUint64(data[i:], (a&^highBits+b&^highBits)^(a^b)&highBits)
	}
	for ; i < len(data); i++ {
		data[i] += source[i]
	}
}

// Subtract is the reverse of Add.
func Subtract(data, source []byte) {
	i := 0
	for ; i+8 <= len(data); i += 8 {
		a, b := binary.LittleEndian.Uint64(data[i:]), binary.LittleEndian.Uint64(source[i:])
		binary.LittleEndian.PutUint64(data[i:], ((a|highBits)-b&^highBits)^(a^^b)&highBits)
	}
	for ; i < len(data); i++ {
		data[i] -= source[i]
	}
}
