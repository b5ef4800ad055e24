package limits

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/wire"
	"ovc.example/ovc/test/internal/ovctest"
)

func TestMain(m *testing.M) { ovctest.Main(m) }

const (
	mib    = 1 << 20
	budget = 256 * mib
)

// wantRefusal runs ovc, which must call the file "hostile" damaged, for the given reason and within some memory.
func wantRefusal(t *testing.T, line, reason string, memory int) {
	t.Helper()
	testenv.Need(t, "time")
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	// A child of this process would count this one's peak as its own.
	cmd := exec.CommandContext(ctx, "time", slices.Concat([]string{"-q", "-o", "cost", "-f", "%M %U %S", ovctest.Binary(t)}, strings.Fields(line))...)
	said, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != 3 || !strings.Contains(string(said), reason) || !strings.Contains(string(said), "hostile") {
		t.Errorf("got %v, want status 3, the file's name and %q:\n%s", err, reason, said)
	}
	cost, err := os.ReadFile("cost")
	ovctest.Must(t, err)
	var peakKiB int
	var user, system float64
	_, err = fmt.Sscan(string(cost), &peakKiB, &user, &system)
	ovctest.Must(t, err)
	if t.Logf("%d MiB, %.2f s of processor time", peakKiB>>10, user+system); peakKiB<<10 > memory {
		t.Errorf("that is over %d MiB", memory/mib)
	}
}

// A file past a limit keeps to the budget. One at a limit costs what docs/limits.md says a sound one does.
func TestSmallHostileFiles(t *testing.T) {
	const (
		verify  = "verify hostile"
		report  = "report hostile"
		compile = "compile disk.img --profile hostile"
		tooMany = "over its limit"
	)
	for _, c := range []struct {
		name, command, reason string
		memory                int
		file                  func() []byte
	}{
		{"an index too large", verify, "claims an index", budget, func() []byte { return head(nil, 0, format.MaxIndexSize+1) }},
		{"a packed index too large", verify, "claims an index", budget, func() []byte { return head(nil, format.MaxIndexSize+1, 0) }},
		{"the largest packed index, absent", verify, "cut short", budget, func() []byte { return head(nil, format.MaxIndexSize, 0) }},
		{"the largest index, absent", verify, "wrong length", budget, func() []byte { return head(nil, 0, format.MaxIndexSize) }},
		{"the largest index, of zeros", verify, "out of order", budget, func() []byte { return overlay(make([]byte, format.MaxIndexSize)) }},
		{"an index larger than it claims", verify, "index", budget, func() []byte {
			bomb := repeated(1024, packed(make([]byte, 4*mib))...)
			return head(bomb, len(bomb), 4*mib)
		}},
		{"too many bases", verify, tooMany, budget, func() []byte { return overlay(section(basesTag, identities(format.MaxImages+1))) }},
		{"too many images", verify, tooMany, budget, func() []byte { return overlay(section(imagesTag, identities(format.MaxImages+1))) }},
		{"a name too long", verify, tooMany, budget, func() []byte {
			return overlay(section(basesTag, numbers(1), identity(strings.Repeat("a", format.MaxNameLength+1), 0)))
		}},
		{"an image too large", verify, tooMany, budget, func() []byte { return oneByteExtents(1, wire.MaxSize+1) }},
		{"too many extents", verify, "too many extents", budget, func() []byte { return oneByteExtents(format.MaxExtents+1, format.MaxExtents+1) }},
		{"the most extents, a byte short", verify, "shorter than its image", 1200 * mib, func() []byte { return oneByteExtents(format.MaxExtents, format.MaxExtents+1) }},
		{"too many segments", verify, tooMany, budget, func() []byte { return oneByteSegments(format.MaxSegments + 1) }},
		{"the most segments, unused", verify, "no image", 450 * mib, func() []byte { return oneByteSegments(format.MaxSegments) }},
		{"a segment too large", verify, tooMany, budget, func() []byte { return stored(format.MaxSegmentSize+1, nil, nil) }},
		{"a recipe too large", verify, tooMany, budget, func() []byte { return stored(1, numbers(format.MaxSegmentSize+1), nil) }},
		{"too many ops", verify, "too many ops", budget, func() []byte { return withOps(format.MaxSegmentSize/8 + 17) }},
		{"the most ops, too short", verify, "do not fill", 300 * mib, func() []byte { return withOps(format.MaxSegmentSize/8 + 16) }},
		{"notes too large", report, "notes", budget, func() []byte { return stored(1, nil, numbers(format.MaxNotesSize+1)) }},
		{"too many runs", report, "too many owners", budget, func() []byte { return withOwners(1<<21+1, 2) }},
		{"too many bytes of names", report, "too many owners", budget, func() []byte { return withOwners(1<<15+1, 4096) }},
		{"a trace of too many images", compile, tooMany, budget, func() []byte { return trace(identities(format.MaxImages + 1)) }},
		{"too many touches", compile, tooMany, budget, func() []byte { return trace(identities(1), numbers(1<<22+1)) }},
		{"the most touches, absent", compile, "cut short", budget, func() []byte { return trace(identities(1), numbers(1<<22)) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			file := c.file()
			if len(file) > mib {
				t.Fatalf("the file has %d bytes, which is not small", len(file))
			}
			testimage.WriteBytes(t, "hostile", file)
			testimage.WriteBytes(t, "disk.img", []byte("disk"))
			wantRefusal(t, c.command, c.reason, c.memory)
		})
	}
}

func TestEndlessTrace(t *testing.T) {
	t.Chdir(t.TempDir())
	testimage.Write(t, "hostile", 1<<40, map[int64][]byte{0: []byte(traceMagic)})
	testimage.WriteBytes(t, "disk.img", []byte("disk"))
	wantRefusal(t, "compile disk.img --profile hostile", "damaged", budget)
}
