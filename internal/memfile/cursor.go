package memfile

import (
	"cmp"
	"context"
	"encoding/binary"
	"io"
)

const bufferSize = 64 << 10

// cursor reads a file's fields in turn. After an error it gives zeros.
type cursor struct {
	ctx  context.Context
	file Source
	off  int64
	err  error

	buffer   []byte
	bufferAt int64
}

func (c *cursor) fail(err error) { c.err = cmp.Or(c.err, err) }

// peek returns the next n bytes, at most bufferSize. They are valid until the next call.
func (c *cursor) peek(n int) []byte {
	if int64(n) > c.file.Size()-c.off {
		c.fail(errCutShort)
	}
	if c.err == nil && (c.off < c.bufferAt || c.off+int64(n) > c.bufferAt+int64(len(c.buffer))) {
		c.refill()
	}
	if c.err != nil {
		return make([]byte, n)
	}
	return c.buffer[c.off-c.bufferAt:][:n]
}

func (c *cursor) refill() {
	if c.buffer == nil {
		c.buffer = make([]byte, bufferSize)
	}
	c.buffer, c.bufferAt = c.buffer[:min(bufferSize, c.file.Size()-c.off)], c.off
	c.fail(c.ctx.Err())
	c.fail(readFull(c.file, c.buffer, c.off))
}

// seek goes to an offset, which may be the file's end.
func (c *cursor) seek(off uint64) {
	if off > uint64(c.file.Size()) {
		c.fail(errCutShort)
		return
	}
	c.off = int64(off)
}

func (c *cursor) skip(n uint32) { c.seek(uint64(c.off) + uint64(n)) }

func (c *cursor) bytes(n int) []byte {
	data := c.peek(n)
	c.skip(uint32(n))
	return data
}

// These read the big-endian fields of QEMU's stream.
func (c *cursor) u8() byte     { return c.bytes(1)[0] }
func (c *cursor) u16() uint16  { return binary.BigEndian.Uint16(c.bytes(2)) }
func (c *cursor) u32() uint32  { return binary.BigEndian.Uint32(c.bytes(4)) }
func (c *cursor) u64() uint64  { return binary.BigEndian.Uint64(c.bytes(8)) }
func (c *cursor) name() string { return string(c.bytes(int(c.u8()))) }

// decode reads a struct of fixed size.
func decode[Struct any](c *cursor, order binary.ByteOrder) (value Struct) {
	_, err := binary.Decode(c.bytes(binary.Size(value)), order, &value)
	c.fail(err)
	return value
}

func readFull(file io.ReaderAt, p []byte, off int64) error {
	n, err := file.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case err == nil || err == io.EOF:
		return io.ErrUnexpectedEOF
	}
	return err
}
