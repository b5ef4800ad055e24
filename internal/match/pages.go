package match

import (
	"io"

	"ovc.example/ovc/internal/chunk"
)

// source is a base or the store, as far as it can be read.
type source struct {
	number int // as segment.Op.Source has it
	reader io.ReaderAt
	size   int64
}

// pageCache spares the many small reads of matching a system call each. After a
// failed read it gives zeros and keeps the error.
type pageCache struct {
	keys  [cachedPages]pageKey
	pages [cachedPages][chunk.Size]byte
	err   error
}

const cachedPages = 2048

type pageKey struct {
	source *source
	off    int64
}

// read fills p from off, a range that lies inside src.
func (c *pageCache) read(p []byte, src *source, off int64) {
	for len(p) > 0 {
		key := pageKey{src, off - off%chunk.Size}
		slot := (uint64(off/chunk.Size) + uint64(src.number+1)*601) % cachedPages
		page := c.pages[slot][:min(chunk.Size, src.size-key.off)]
		if c.keys[slot] != key {
			c.keys[slot] = key
			if err := chunk.ReadFull(src.reader, page, key.off); err != nil {
				c.err = err
				clear(page)
			}
		}
		n := copy(p, page[off-key.off:])
		p, off = p[n:], off+int64(n)
	}
}
