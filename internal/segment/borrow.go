package segment

import (
	"slices"

	"ovc.example/ovc/internal/chunk"
)

// Two rules bound what a read can need. No 4 KiB of a segment borrow from more
// than maxLenders others, and borrowed bytes are never lent on.

// maxLenders is the most other segments that 4 KiB of a segment may need.
const maxLenders = 3

// Lenders enforces maxLenders over a segment's ops, taken in order.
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
	return others < maxLenders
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

// grain is the size of the blocks in which Borrowed counts.
const grain = 64

// Borrowed marks the blocks of one segment that hold a borrowed byte. Other
// segments may not read those blocks. The zero value marks none.
type Borrowed []uint64

// BorrowedBy returns the blocks that ops borrow.
func BorrowedBy(ops []Op) Borrowed {
	var marks Borrowed
	at := 0
	for _, op := range ops {
		if op.Borrows() {
			last := (at + op.Len - 1) / grain
			marks = append(marks, make(Borrowed, last/64+1-len(marks))...)
			for block := at / grain; block <= last; block++ {
				marks[block/64] |= 1 << (block % 64)
			}
		}
		at += op.Len
	}
	return slices.Clone(marks)
}

// Has reports whether the byte at position lies in a marked block.
func (b Borrowed) Has(position int) bool {
	block := position / grain
	return block/64 < len(b) && b[block/64]>>(block%64)&1 == 1
}

// ClearUntil returns the first marked position from start on, or end if none comes before it.
func (b Borrowed) ClearUntil(start, end int) int {
	for position := start; position < end; position += grain - position%grain {
		if b.Has(position) {
			return position
		}
	}
	return end
}

// ClearSince returns the position after the last marked one before end, or start if that is later.
func (b Borrowed) ClearSince(start, end int) int {
	for position := end; position > start; position -= (position-1)%grain + 1 {
		if b.Has(position - 1) {
			return position
		}
	}
	return start
}
