package main

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func testLab(t *testing.T) *lab {
	t.Helper()
	testenv.Need(t, "time", "dpkg-query", "qemu-img")
	t.Setenv("OVC_BENCH_CACHE", t.TempDir())
	l, err := openLab()
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestPeakRSSIsTheChildsOwn(t *testing.T) {
	l := testLab(t)
	ballast := testimage.Noise(1, 128<<20)
	c, err := l.measure(t.Context(), "dd", "if=/dev/zero", "of=/dev/null", "bs=32M", "count=1")
	runtime.KeepAlive(ballast)
	if err != nil || c.PeakRSS < 32<<20 || c.PeakRSS > 48<<20 {
		t.Errorf("a program with a 32 MiB buffer peaked at %d bytes, %v", c.PeakRSS, err)
	}
	if _, err := l.measure(t.Context(), "false"); err == nil {
		t.Error("a failed program was measured")
	}
}

func TestRequireSame(t *testing.T) {
	l := testLab(t)
	want, got := l.path("want"), filepath.Join(l.scratch, "got")
	if err := os.WriteFile(want, []byte("abc"), 0o644); err != nil {
		t.Fatal(err)
	}
	for content, same := range map[string]bool{"abc": true, "abd": false, "abc\x00": false} {
		if err := os.WriteFile(got, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		if err := requireSame(t.Context(), want, got); (err == nil) != same {
			t.Errorf("comparing with %q gave %v", content, err)
		}
	}
}

func TestPreviousVersion(t *testing.T) {
	const newest = " libc6 | 2.36-9 | file:/mirror bookworm-security/main amd64 Packages\n"
	const older = " libc6 | 2.36-8 | file:/mirror bookworm/main amd64 Packages\n"
	const source = " glibc | 2.36-7 | file:/mirror bookworm/main Sources\n"
	for table, want := range map[string]string{"": "", newest + source: "", newest + newest + older: "2.36-8"} {
		if got := previousVersion(table); got != want {
			t.Errorf("got %q, want %q, from\n%s", got, want, table)
		}
	}
}

func TestTable(t *testing.T) {
	table := newTable("Title", "Tool", "Bytes")
	table.add("a", grouped(1234567))
	table.add("empty")
	const want = `### Title

| Tool  |     Bytes |
| ----- | --------: |
| a     | 1,234,567 |
| empty |           |
`
	if got := table.String(); got != want {
		t.Errorf("got\n%s", got)
	}
}
