package display

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// FuzzParseSize compares with floating point, and a table of units.
func FuzzParseSize(f *testing.F) {
	for _, seed := range []string{"50M", "50MB", "50MiB", "1.5 GB", ".5k", "010 bytes", "8388607.9\u00a0Ti", "9223372036854775808", "0"} {
		f.Add(seed)
	}
	units := map[string]float64{"": 1, "b": 1, "bytes": 1}
	for i, letter := range []string{"k", "m", "g", "t"} {
		for suffix, step := range map[string]float64{"": 1024, "i": 1024, "ib": 1024, "b": 1000} {
			units[letter+suffix] = math.Pow(step, float64(i+1))
		}
	}
	digits := regexp.MustCompile(`[\d.]+`)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseSize(text)
		if err != nil {
			return
		}
		number, err := strconv.ParseFloat(digits.FindString(text), 64)
		want := number * units[strings.ToLower(strings.TrimSpace(digits.ReplaceAllString(text, "")))]
		if err != nil || got <= 0 || math.Abs(float64(got)-want) > 1+want/1e12 {
			t.Errorf("%q gives %d, want %g (%v)", text, got, want, err)
		}
	})
}
