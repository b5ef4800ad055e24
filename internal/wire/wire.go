// Package wire reads and writes the numbers and strings of ovc's file formats.
package wire

import (
	"encoding/binary"
	"fmt"

	"ovc.example/ovc/internal/chunk"
)

// Writer is a buffer that values are appended to.
type Writer []byte

// Byte appends one byte.
func (w *Writer) Byte(b byte) { *w = append(*w, b) }

// Number appends n, which is not negative, as LEB128.
func (w *Writer) Number(n int64) { *w = binary.AppendUvarint(*w, uint64(n)) }

// Count appends a length or an index as a number.
func (w *Writer) Count(n int) { w.Number(int64(n)) }

// Size appends a byte count, in a form that is short for whole chunks.
func (w *Writer) Size(n int64) {
	if n%chunk.Size == 0 {
		w.Number(n / chunk.Size << 1)
	} else {
		w.Number(n<<1 | 1)
	}
}

// Shift appends a signed byte count, in a form that is short for whole chunks.
func (w *Writer) Shift(n int64) {
	odd := int64(1)
	if n%chunk.Size == 0 {
		n, odd = n/chunk.Size, 0
	}
	w.Number((n<<1^n>>63)<<1 | odd)
}

// Fixed64 appends n as eight bytes, the lowest first.
func (w *Writer) Fixed64(n uint64) { *w = binary.LittleEndian.AppendUint64(*w, n) }

// Raw appends data as it is.
func (w *Writer) Raw(data []byte) { *w = append(*w, data...) }

// Block appends data behind its length.
func (w *Writer) Block(data []byte) {
	w.Count(len(data))
	w.Raw(data)
}

// MaxSize bounds every size and offset, so that sums of them cannot overflow.
const MaxSize = 1 << 50

// Reader takes values from the front of a buffer. After its first failure every
// method returns zero, so a caller checks Err once, at the end.
type Reader struct {
	rest []byte
	err  *error
}

// NewReader returns a reader of data.
func NewReader(data []byte) *Reader { return &Reader{rest: data, err: new(error)} }

// Err returns the first failure of r or of a reader that Section gave.
func (r *Reader) Err() error { return *r.err }

// Fail records a failure, unless there is one already.
func (r *Reader) Fail(reason string) {
	if *r.err == nil {
		*r.err = failure(reason)
	}
}

type failure string

func (f failure) Error() string { return string(f) }

// Len returns the number of bytes left, which is zero after a failure.
func (r *Reader) Len() int {
	if *r.err != nil {
		return 0
	}
	return len(r.rest)
}

// End fails unless everything has been read.
func (r *Reader) End() {
	if r.Len() > 0 {
		r.Fail("a record is longer than its content")
	}
}

// Raw returns the next n bytes without copying them, or nil if there are fewer.
func (r *Reader) Raw(n int) []byte {
	if n > r.Len() {
		r.Fail("a record is cut short")
		return nil
	}
	data := r.rest[:n:n]
	r.rest = r.rest[n:]
	return data
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if data := r.Raw(1); data != nil {
		return data[0]
	}
	return 0
}

// Fixed64 reads what Writer.Fixed64 wrote.
func (r *Reader) Fixed64() uint64 {
	if data := r.Raw(8); data != nil {
		return binary.LittleEndian.Uint64(data)
	}
	return 0
}

// Number reads a number from 0 to limit.
func (r *Reader) Number(limit int64) int64 {
	value, n := binary.Uvarint(r.rest[:r.Len()])
	if n <= 0 {
		r.Fail("a number is cut short or too long")
		return 0
	}
	r.rest = r.rest[n:]
	return r.bounded(value, limit)
}

func (r *Reader) bounded(value uint64, limit int64) int64 {
	if limit < 0 || value > uint64(limit) {
		r.Fail(fmt.Sprintf("the number %d is over its limit of %d", value, limit))
		return 0
	}
	return int64(value)
}

// Count reads a number from 0 to limit.
func (r *Reader) Count(limit int) int { return int(r.Number(int64(limit))) }

// Size reads what Writer.Size wrote, from 0 to limit.
func (r *Reader) Size(limit int64) int64 {
	code := r.Number(MaxSize<<1 | 1)
	return r.bounded(uint64(code>>1*unitOf(code)), limit)
}

// Shift reads what Writer.Shift wrote, within twice MaxSize of zero.
func (r *Reader) Shift() int64 {
	code := r.Number(MaxSize<<3 | 3)
	n, limit := code>>2^-(code>>1&1), 2*MaxSize/unitOf(code)
	if n < -limit || n > limit {
		r.Fail("an offset is out of range")
		return 0
	}
	return n * unitOf(code)
}

func unitOf(code int64) int64 {
	if code&1 == 0 {
		return chunk.Size
	}
	return 1
}

// Block reads what Writer.Block wrote, without copying it.
func (r *Reader) Block() []byte { return r.Raw(r.Count(r.Len())) }

// Section returns a reader of the next block. The two share their failure.
func (r *Reader) Section() *Reader { return &Reader{rest: r.Block(), err: r.err} }
