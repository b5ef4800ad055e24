// Package filter has the reversible transforms that make literals compress better.
package filter

// Kind is a filter's number in the format.
type Kind uint8

// The filters.
const (
	None Kind = iota
	Kinds
)

// MaxStride is the longest record.
const MaxStride = 4096

// Filter is a transform and its parameter.
type Filter struct {
	Kind   Kind
	Stride uint16
}

// HasStride reports whether the kind works on records.
func (k Kind) HasStride() bool { return false }

// Apply transforms data, which starts at the given position in its segment.
func (f Filter) Apply(dst, src []byte, position int) { copy(dst, src) }

// Undo reverses Apply.
func (f Filter) Undo(dst, src []byte, position int) { copy(dst, src) }
