package semantic_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// record runs qemu-io commands on a disk and returns QEMU's log of them.
// Discards reach the disk if discard is "unmap", and not if it is "ignore".
func record(t testing.TB, disk, discard string, commands ...string) string {
	t.Helper()
	log := blank(t, 0)
	node := fmt.Sprintf("driver=blklogwrites,discard=unmap,log-sector-size=512,log.driver=file,log.filename=%s,"+
		"file.driver=file,file.filename=%s,file.discard=%s", log, disk, discard)
	out := testenv.RunInput(t, []byte(strings.Join(commands, "\n")+"\n"), "qemu-io", "-t", "writeback", "--image-opts", node)
	if strings.Contains(out, "failed") {
		t.Fatal(out)
	}
	return log
}

func TestTrimLogFollowsTheOrderOfTime(t *testing.T) {
	const sectors = 2000
	for seed, discard := range []string{"ignore", "unmap", "ignore", "unmap"} {
		random, disk := seeded(uint64(seed)), tempFile(t, content(seeded(9), sectors*512))
		var commands []string
		var discarded [sectors]bool
		for range 300 {
			first := random.IntN(sectors - 100)
			count, kind := 1+random.IntN(99), random.IntN(4)
			verb := [...]string{"discard", "discard", "write -z", fmt.Sprint("write -P ", 1+random.IntN(255))}[kind]
			commands = append(commands, fmt.Sprint(verb, " ", first*512, " ", count*512))
			for i := range count {
				discarded[first+i] = kind < 2
			}
			if random.IntN(20) == 0 {
				commands = append(commands, "flush")
			}
		}
		var want ranges.Set
		for i, gone := range discarded {
			if gone {
				want = want.Append(int64(i)*512, int64(i+1)*512)
			}
		}
		found := inspect(t, disk, semantic.Options{Running: true, TrimLog: open(t, record(t, disk, discard, commands...))})
		if wantFreed(t, found.Volumes[0]); !slices.Equal(found.Free, want) {
			t.Errorf("seed %d: got %v, want %v", seed, found.Free, want)
		}
	}
}

func TestTrimLogBeyondItsCount(t *testing.T) {
	disk := blank(t, mib)
	log := record(t, disk, "ignore", "write -P 1 0 64k", "discard 0 32k", "flush", "write -P 2 0 4k", "discard 48k 4k")
	writeAt(t, log, 16, []byte{3}) // as when QEMU was killed before its next flush
	if got := inspect(t, disk, semantic.Options{TrimLog: open(t, log)}).Free; !slices.Equal(got, []image.Range{{Start: 4 * kib, End: 32 * kib}}) {
		t.Errorf("got %v", got)
	}
}

func TestUnusableTrimLogs(t *testing.T) {
	disk := blank(t, mib)
	log := record(t, disk, "ignore", "write -P 1 0 64k", "discard 0 32k", "write -P 2 128k 4k")
	changed := func(path string, do func(testing.TB, string)) string {
		path = clone(t, path)
		do(t, path)
		return path
	}
	shortened := func(size int64) string {
		return changed(log, func(t testing.TB, p string) { must(t, os.Truncate(p, size)) })
	}
	const discardAt = 1024 + 64*kib
	for _, c := range []struct{ name, disk, log, words string }{
		{"not a log", disk, disk, "no blklogwrites header"},
		{"empty", disk, blank(t, 0), "no blklogwrites header"},
		{"cut in a write", disk, shortened(8 * kib), "truncated"},
		{"cut after the discard", disk, shortened(discardAt + 512), "truncated"},
		{"a gap", disk, changed(changed(log, writing(16, "\x01")), writing(discardAt, strings.Repeat("\x00", 32))), "missing from its middle"},
		{"too many entries", disk, changed(log, writing(16, "\x01\x00\x80")), "more than 8388608 entries"},
		{"bad flags", disk, changed(log, flipping(discardAt+17, 1)), "damaged"},
		{"another disk", blank(t, mib), log, "another disk"},
		{"a smaller disk", cut(t, disk, 0, 100*kib), log, "outside the disk"},
		{"written later", changed(disk, flipping(129*kib, 1)), log, "after the log ended"},
		{"written later where discarded", changed(disk, flipping(kib, 2)), log, "after the log ended"},
		{"only discards", disk, record(t, disk, "ignore", "discard 0 4k"), "no write"},
	} {
		_, err := semantic.Inspect(t.Context(), open(t, c.disk), semantic.Options{TrimLog: open(t, c.log)})
		if err == nil || !strings.Contains(err.Error(), c.words) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.words)
		}
	}
}

func TestTrimLogServesOnlyWhatCannotBeRead(t *testing.T) {
	sound, unknown := extTools.format(t, 4*mib, "-t ext4"), blank(t, 4*mib)
	damaged, newer := clone(t, sound), clone(t, sound)
	flip(t, damaged, kib+0x78, 1)
	debugfs(t, newer, "feature FEATURE_I30")
	path := beside(t, sound, damaged, newer, unknown, swapTools.format(t, 4*mib, ""))
	opts := semantic.Options{TrimLog: open(t, record(t, path, "ignore", "write -P 1 512k 4k", "discard 600k 21M"))}
	disk := inspect(t, path, opts)
	wantKept(t, disk, disk.Volumes[1], "bad checksum")
	for i, want := range []int64{extTools.free(t, sound), 0, 4 * mib, 4 * mib, 4*mib - 4*kib} {
		if v := disk.Volumes[i]; v.Droppable != want {
			t.Errorf("want %d bytes dropped: %+v", want, v)
		}
	}
	if ranges.Set(disk.Free).Overlaps(0, mib) {
		t.Error("space outside the partitions is dropped")
	}
	writeAt(t, path, disk.Volumes[4].Start+4*kib-10, []byte("S1SUSPEND\x00"))
	wantAllKept(t, path, opts, "hibernated")
}
