package zstdenc

import "encoding/binary"

// bitWriter appends bits to a buffer, the lowest first. Its methods return the
// new state, which lets a loop keep it in registers.
type bitWriter struct {
	pending uint64
	count   uint
}

// add queues the low n bits of value. At most 56 bits may be added between flushes.
func (w bitWriter) add(value uint32, n uint8) bitWriter {
	return bitWriter{w.pending | uint64(value&(1<<(n&31)-1))<<(w.count&63), w.count + uint(n)}
}

// flush appends the whole bytes that are queued.
func (w bitWriter) flush(dst []byte) (bitWriter, []byte) {
	dst = binary.LittleEndian.AppendUint64(dst, w.pending)[:len(dst)+int(w.count/8)]
	return bitWriter{w.pending >> (w.count & 56), w.count % 8}, dst
}

// close appends all that is queued, and zeros to fill the last byte.
func (w bitWriter) close(dst []byte) []byte {
	return binary.LittleEndian.AppendUint64(dst, w.pending)[:len(dst)+int(w.count+7)/8]
}
