package display

import (
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func TestBytes(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", 999: "999 B", 1000: "0.98 KiB", 10234: "9.99 KiB", 10239: "10.0 KiB", 1<<20 - 1: "1.00 MiB", -300 << 30: "-300 GiB", 1 << 62: "4.00 EiB", math.MinInt64: "-8.00 EiB"} {
		if got := Bytes(n); got != want {
			t.Errorf("Bytes(%d) = %q, want %q", n, got, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{"123": 123, "50M": 50 << 20, "50MB": 50e6, "50MiB": 50 << 20, "50Mi": 50 << 20, "1.5 GB": 1.5e9, " .5k ": 512, "7 b": 7, "2\u00a0TiB": 2 << 40} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "M", "-1", "0", "1,5G", "1e3", "5 MM", "99999999T"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("ParseSize(%q) = %d, want an error", text, got)
		}
	}
}

func TestText(t *testing.T) {
	if got, want := Text("é \"a\\\"\x1b[2J\n\u202e\xff"), `é "a\"\x1b[2J\n\u202e\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestProgressIsRareUnlessOnATerminal(t *testing.T) {
	show := func(columns int) string {
		var out strings.Builder
		now := time.Unix(1, 0)
		p := Progress{Out: &out, Columns: columns, Now: func() time.Time { return now }}
		for second := range int64(16) {
			p.Update("writing", second<<20, 20<<20)
			now = now.Add(time.Second)
		}
		p.Clear()
		return out.String()
	}
	if got, want := show(0), "writing: 10.0 MiB of 20.0 MiB, 1.00 MiB/s, 10s left\n"; got != want {
		t.Errorf("in a log: %q, want %q", got, want)
	}
	if got := show(100); strings.Count(got, "left") != 15 || strings.Contains(got, "\n") || !strings.Contains(got, "[============            ]") || !strings.HasSuffix(got, "  \r") {
		t.Errorf("on a terminal: %q", got)
	}
}

func TestProgressShowsAFileNameSafely(t *testing.T) {
	for columns := range 40 {
		var out strings.Builder
		now := time.Unix(1, 0)
		p := Progress{Out: &out, Columns: columns, Now: func() time.Time { now = now.Add(time.Minute); return now }}
		for done := range int64(2) {
			p.Update("adding \x1b[2Jdonnées-éèê.img", done, 2)
		}
		if got := out.String(); got == "" || strings.Contains(got, "\x1b") || !utf8.ValidString(got) {
			t.Errorf("with %d columns: %q", columns, got)
		}
	}
}
