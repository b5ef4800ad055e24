// Package promised keeps lists of what releases have promised: a line may be
// added to one, and none may go. scripts/api runs the tests that use it.
package promised

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// Check fails unless today's lines include all those of the file at path. With
// OVC_RENEW_API set, it writes them to the file instead.
func Check(t testing.TB, path string, today []string) {
	t.Helper()
	if os.Getenv("OVC_RENEW_API") != "" {
		lines := slices.Compact(slices.Sorted(slices.Values(today)))
		if err := os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if gone := Broken(strings.Split(strings.TrimSpace(string(text)), "\n"), today); len(gone) > 0 {
		t.Errorf("these lines of %s no longer hold:\n\t%s\nBring them back or, if no release has had them, run scripts/api renew.", path, strings.Join(gone, "\n\t"))
	}
}

// Broken returns the promised lines that are not among today's.
func Broken(promised, today []string) []string {
	return slices.DeleteFunc(slices.Clone(promised), func(line string) bool { return slices.Contains(today, line) })
}
