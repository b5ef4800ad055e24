package segment

import (
	"encoding/binary"
	"slices"

	"ovc.example/ovc/internal/chunk"
)

// Two rules bound what a read can need. No 4 KiB of a segment borrow from more
// than MaxLenders others, and borrowed bytes are never lent on.

// MaxLenders is the most other segments that 4 KiB of a segment may need.
const MaxLenders = 3

// Lenders enforces MaxLenders over a segment's ops, taken in order.
type Lenders struct {
	recent []loan
}

type loan struct{ lender, end int }

// Allows reports whether an op at the given position may borrow from lender.
func (l *Lenders) Allows(lender, at int) bool {
	others := 0
	for _, earlier := range l.recent {
		if earlier.lender != lender && at < earlier.end-1+chunk.Size {
			others++
		}
	}
	return others < MaxLenders
}

// Admit records an op that borrows, or returns false if it may not.
func (l *Lenders) Admit(lender, at, length int) bool {
	if !l.Allows(lender, at) {
		return false
	}
	l.recent = slices.DeleteFunc(l.recent, func(earlier loan) bool {
		return earlier.lender == lender || at >= earlier.end-1+chunk.Size
	})
	l.recent = append(l.recent, loan{lender, at + length})
	return true
}

// Grain is the size of the blocks in which Borrowed counts.
const Grain = 64

// Borrowed marks the blocks of one segment that hold a borrowed byte. Other
// segments may not read those blocks. The zero value marks none.
type Borrowed []uint64

// BorrowedBy returns the blocks that ops borrow.
func BorrowedBy(ops []Op) Borrowed {
	var marks Borrowed
	at := 0
	for _, op := range ops {
		if op.Borrows() {
			last := (at + op.Len - 1) / Grain
			marks = append(marks, make(Borrowed, last/64+1-len(marks))...)
			for block := at / Grain; block <= last; block++ {
				marks[block/64] |= 1 << (block % 64)
			}
		}
		at += op.Len
	}
	return slices.Clone(marks)
}

// Has reports whether the byte at position lies in a marked block.
func (b Borrowed) Has(position int) bool {
	block := position / Grain
	return block/64 < len(b) && b[block/64]>>(block%64)&1 == 1
}

// ClearUntil returns the first marked position from start on, or end if none comes before it.
func (b Borrowed) ClearUntil(start, end int) int {
	for position := start; position < end; position += Grain - position%Grain {
		if b.Has(position) {
			return position
		}
	}
	return end
}

// ClearSince returns the position after the last marked one before end, or start if that is later.
func (b Borrowed) ClearSince(start, end int) int {
	for position := end; position > start; position -= (position-1)%Grain + 1 {
		if b.Has(position - 1) {
			return position
		}
	}
	return start
}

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
