// Package display turns numbers, guests' names and progress into text for people.
package display

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Bytes writes a size with three significant digits, in powers of 1024.
func Bytes(n int64) string {
	if -1000 < n && n < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	value, unit := math.Abs(float64(n))/1024, 0
	for ; value >= 999.5; unit++ {
		value /= 1024
	}
	decimals := 0
	switch {
	case value < 9.995:
		decimals = 2
	case value < 99.95:
		decimals = 1
	}
	return fmt.Sprintf("%.*f %ciB", decimals, math.Copysign(value, float64(n)), "KMGTPE"[unit])
}

// Share writes part as a percentage of whole, and never rounds something to nothing.
func Share(part, whole int64) string {
	if part == 0 || whole == 0 {
		return "0%"
	}
	switch percent := 100 * float64(part) / float64(whole); {
	case percent < 0.01:
		return "<0.01%"
	case percent < 1:
		return fmt.Sprintf("%.2f%%", percent)
	default:
		return fmt.Sprintf("%.1f%%", percent)
	}
}

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)[\s\x{a0}]*(?:([kmgt])(i?b?)|b|bytes)?$`)

// ParseSize reads a size such as 50M, 50MB, 50MiB or "1.5 GB". As in GNU tools,
// M and MiB are powers of 1024 and MB is a power of 1000.
func ParseSize(text string) (int64, error) {
	parts := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size; write it as 50M, 50MB, 50MiB or 1.5GB", text)
	}
	size, _ := new(big.Rat).SetString(parts[1])
	if parts[2] != "" {
		step := big.NewRat(1024, 1)
		if parts[3] == "b" {
			step.SetInt64(1000)
		}
		for range strings.Index("kmgt", parts[2]) + 1 {
			size.Mul(size, step)
		}
	}
	whole := new(big.Int).Quo(size.Num(), size.Denom())
	if !whole.IsInt64() || whole.Sign() == 0 {
		return 0, fmt.Errorf("the size %q is out of range", text)
	}
	return whole.Int64(), nil
}

// Text makes a name from a guest or a file safe to show: whatever could move a
// terminal's cursor or reorder a line is written as an escape.
func Text(name string) string {
	var safe strings.Builder
	for len(name) > 0 {
		r, size := utf8.DecodeRuneInString(name)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteToASCII(name[:size]), `"`))
		}
		name = name[size:]
	}
	return safe.String()
}
