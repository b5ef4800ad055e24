package volume

import (
	"context"
	"encoding/binary"
	"math/bits"

	"ovc.example/ovc/internal/ranges"
)

const bitmapWindow = 256 << 10

// ReadClear is AppendClear for a bitmap that fills a file of any size.
func ReadClear(ctx context.Context, bitmap Reader, count, start, unit int64) (ranges.Set, error) {
	var set ranges.Set
	window := make([]byte, min(bitmapWindow, DivUp(count, 8)))
	for first := int64(0); first < count && ctx.Err() == nil; first += 8 * bitmapWindow {
		n := min(8*bitmapWindow, count-first)
		if err := bitmap.Read(window[:DivUp(n, 8)], first/8); err != nil {
			return nil, err
		}
		set = AppendClear(set, window, n, start+first*unit, unit)
	}
	return set, ctx.Err()
}

// AppendClear adds to set the units whose bit is clear among the first count
// of bitmap. Bit i, counted from the low end of each byte, stands for the unit
// bytes at start + i*unit.
func AppendClear(set ranges.Set, bitmap []byte, count, start, unit int64) ranges.Set {
	for i := nextBit(bitmap, 0, count, ^uint64(0)); i < count; {
		end := nextBit(bitmap, i, count, 0)
		set = set.Append(start+i*unit, start+end*unit)
		i = nextBit(bitmap, end, count, ^uint64(0))
	}
	return set
}

// CountClear returns how many of the first count bits of bitmap are clear.
func CountClear(bitmap []byte, count int64) int64 {
	return AppendClear(nil, bitmap, count, 0, 1).Bytes()
}

// nextBit returns the first bit from i on that differs from skip's, or count.
func nextBit(bitmap []byte, i, count int64, skip uint64) int64 {
	for i < count {
		var word [8]byte
		copy(word[:], bitmap[i/64*8:])
		if differ := (binary.LittleEndian.Uint64(word[:]) ^ skip) >> (i % 64); differ != 0 {
			return min(count, i+int64(bits.TrailingZeros64(differ)))
		}
		i += 64 - i%64
	}
	return count
}
