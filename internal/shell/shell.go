// Package shell spells words so that a POSIX shell reads them back unchanged.
package shell

import (
	"regexp"
	"strings"
)

// plain matches a word that needs no quotes. Some shells expand a leading % or =.
var plain = regexp.MustCompile(`^[\pL\pN_./:,+@-][\pL\pN_./:,+@%=-]*$`)

// Quote returns word as one argument, in quotes only if it may need them.
func Quote(word string) string {
	if plain.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// Line returns the command line that has the given words.
func Line(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = Quote(word)
	}
	return strings.Join(quoted, " ")
}
