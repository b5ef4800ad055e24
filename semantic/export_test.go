package semantic

import "testing"

// LetPanic makes a parser's panic fail the test, and not just keep a volume.
func LetPanic(t *testing.T) {
	guard = func(parse func() error) error { return parse() }
	t.Cleanup(func() { guard = recovering })
}
