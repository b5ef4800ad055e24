// Package technique names the compiler's ways of saving bytes, so that the
// benchmark can leave one out and measure what it is worth.
package technique

import "context"

// Set is a set of techniques.
type Set uint

// The techniques.
const (
	// Copies are byte ranges found by anchors, at any offset.
	Copies Set = 1 << iota
	// NearCopies lets those ranges go on past differences.
	NearCopies
	// Deltas are differences to the base chunk at the same offset.
	Deltas
	// Grouping orders the store by class and owner.
	Grouping
	// FileTypes groups files by their extension first.
	FileTypes
	CodeFilters
	RecordFilters
	Dictionaries
)

// Has reports whether s holds t.
func (s Set) Has(t Set) bool { return s&t != 0 }

type key struct{}

// Without returns a context under which a compile leaves the techniques out.
func Without(ctx context.Context, omitted Set) context.Context {
	return context.WithValue(ctx, key{}, omitted)
}

// Omitted returns what Without put in ctx.
func Omitted(ctx context.Context) Set {
	omitted, _ := ctx.Value(key{}).(Set)
	return omitted
}
