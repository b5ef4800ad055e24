// Package filter has the reversible transforms that make literals compress
// better, and chooses among them. docs/format.md defines each.
package filter

// Kind is a filter's number in the format.
type Kind uint8

// The filters.
const (
	None Kind = iota
	// X86 and ARM64 turn the relative addresses in code into absolute ones, which repeat.
	X86
	ARM64
	// Rows replaces each record by its difference to the one before.
	Rows
	// Columns puts the records' first bytes together, then their second bytes, and so on.
	Columns
	// ColumnSteps is Rows, then Columns.
	ColumnSteps
	// Kinds is the number of filters.
	Kinds
)

// MaxStride is the longest record.
const MaxStride = 4096

// Filter is a transform and, for those that work on records, their length.
type Filter struct {
	Kind   Kind
	Stride uint16
}

// HasStride reports whether the kind works on records.
func (k Kind) HasStride() bool { return k == Rows || k == Columns || k == ColumnSteps }

// Apply transforms src, which starts at the given position in its segment, into
// dst. The two have one length and do not overlap.
func (f Filter) Apply(dst, src []byte, position int) {
	switch f.Kind {
	case Rows:
		subtractRows(dst, src, int(f.Stride))
	case Columns, ColumnSteps:
		toColumns(dst, src, int(f.Stride), f.Kind == ColumnSteps)
	default:
		copy(dst, src)
		f.convertCode(dst, position, true)
	}
}

// Undo reverses Apply.
func (f Filter) Undo(dst, src []byte, position int) {
	switch f.Kind {
	case Rows:
		addRows(dst, src, int(f.Stride))
	case Columns, ColumnSteps:
		fromColumns(dst, src, int(f.Stride), f.Kind == ColumnSteps)
	default:
		copy(dst, src)
		f.convertCode(dst, position, false)
	}
}

func (f Filter) convertCode(code []byte, position int, toAbsolute bool) {
	switch f.Kind {
	case X86:
		convertX86(code, position, toAbsolute)
	case ARM64:
		convertARM64(code, position, toAbsolute)
	}
}
