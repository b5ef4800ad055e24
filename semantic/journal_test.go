package semantic_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// crashed returns before with what differs in after committed to its journal,
// which the words of journal open. Blocks that were free are written in place.
func crashed(t testing.TB, before, after, journal string) string {
	t.Helper()
	fs, old, now := clone(t, before), readFile(t, before), readFile(t, after)
	free := ranges.Set(inspect(t, before, semantic.Options{}).Free)
	var blocks []string
	var logged []byte
	for at := int64(0); at < int64(len(now)); at += kib {
		block := now[at:][:kib]
		switch {
		case at < int64(len(old)) && bytes.Equal(block, old[at:][:kib]):
		case free.Covers(at, at+kib):
			writeAt(t, fs, at, block)
		default:
			blocks, logged = append(blocks, fmt.Sprint(at/kib)), append(logged, block...)
		}
	}
	debugfs(t, fs, "jo "+journal, "jw -b "+strings.Join(blocks, ",")+" "+tempFile(t, logged), "jc")
	return fs
}

// recovered returns a copy of fs whose journal e2fsck has replayed.
func recovered(t testing.TB, fs string) string {
	t.Helper()
	fs = clone(t, fs)
	testenv.Run(t, "e2fsck", "-y", "-E", "journal_only", fs)
	return fs
}

func TestFreeSpaceIsThatAfterReplay(t *testing.T) {
	for _, c := range []struct{ mkfs, journal string }{
		{"-t ext4", "-c -v 3"}, {"-t ext4 -O ^64bit", "-c -v 2"}, {"-t ext3", ""},
	} {
		t.Run(c.mkfs, func(t *testing.T) {
			before := extTools.format(t, 32*mib, "-b 1024 "+c.mkfs)
			live := extTools.churn(t, before, 1, 20)
			after := clone(t, before)
			maps.Copy(live, extTools.churn(t, after, 2, 20))
			live["c/large"] = content(seeded(3), 9*mib) // it reaches a group that had no bitmap
			gone := slices.Min(slices.Collect(maps.Keys(live)))
			extTools.apply(t, after, []change{{"c/large", live["c/large"]}, {name: gone}})
			delete(live, gone)

			fs := crashed(t, before, after, c.journal)
			disk := inspect(t, fs, semantic.Options{})
			if want := recovered(t, fs); disk.Volumes[0].Free != extTools.free(t, want) || disk.Volumes[0].Free == extTools.free(t, before) {
				t.Errorf("%+v", disk.Volumes[0])
			}
			wantOwners(t, fs, live)
			extTools.wantIntact(t, recovered(t, destroyFree(t, fs)), live)
		})
	}
}

func TestBlocksThatReplayWritesAreNotFree(t *testing.T) {
	fs := extTools.format(t, 16*mib, "-t ext4 -b 1024")
	debugfs(t, fs, "jo -c", "jw -b 15000 /dev/zero", "jc")
	disk := inspect(t, fs, semantic.Options{})
	if v := disk.Volumes[0]; v.Droppable != v.Free-kib || ranges.Set(disk.Free).Overlaps(15000*kib, 15001*kib) {
		t.Errorf("%+v", v)
	}
	flip(t, fs, kib*field(t, testenv.Run(t, "debugfs", "-R", "bmap <8> 2", fs), "^"), 1)
	wantAllKept(t, fs, semantic.Options{}, "journal has a bad checksum")
}

// fakeCache is a guest that has cached all of a filesystem but some pages.
type fakeCache struct {
	content []byte
	evicted []int64
	err     error
}

func (c fakeCache) ExtDevice([16]byte) (func([]byte, int64) bool, error) {
	return func(p []byte, off int64) bool {
		if off%(4*kib)+int64(len(p)) > 4*kib {
			panic("a read across pages")
		}
		copy(p, c.content[off:])
		return !slices.Contains(c.evicted, off/(4*kib))
	}, c.err
}

func TestRunningGuestsAllocationsAreKept(t *testing.T) {
	for _, args := range []string{"-b 1024", "-b 4096 -g 2048", "-b 16384 -g 512", "-b 1024 -O ^metadata_csum,uninit_bg"} {
		t.Run(args, func(t *testing.T) {
			fs := withFile(t, extTools, 64*mib, "-t ext4 "+args)
			inGuest := clone(t, fs)
			extTools.apply(t, inGuest, []change{{"c/new", content(seeded(2), 18*mib)}, {name: "a/data"}})
			want := ranges.Set(inspect(t, fs, semantic.Options{}).Free).Intersect(inspect(t, inGuest, semantic.Options{}).Free)
			debugfs(t, fs, "feature needs_recovery")
			free := func(cache fakeCache) ranges.Set {
				disk := inspect(t, fs, semantic.Options{Running: true, Cache: cache})
				wantFreed(t, disk.Volumes[0])
				return disk.Free
			}
			cache := fakeCache{content: readFile(t, inGuest)}
			if got := free(cache); !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
			// Whichever bitmap is lost, or is junk in a page that was read for its neighbour, no more is free.
			layout := testenv.Run(t, "dumpe2fs", fs)
			size := field(t, layout, "Block size:")
			for group := range int64(8) {
				at := size * field(t, layout, fmt.Sprintf(`(?s)Group %d:.*?Block bitmap at`, group))
				junk := fakeCache{content: slices.Clone(cache.content)}
				clear(junk.content[at:][:size])
				for _, c := range []fakeCache{junk, {content: cache.content, evicted: []int64{at / (4 * kib)}}} {
					if extra := free(c).Subtract(want); len(extra) > 0 {
						t.Errorf("without the bitmap of group %d, %v is free", group, extra)
					}
				}
			}
		})
	}
}

func TestRunningGuestWithoutProof(t *testing.T) {
	unmounted := extTools.format(t, 16*mib, "-t ext4 -b 4096")
	wantFreed(t, inspect(t, unmounted, semantic.Options{Running: true}).Volumes[0])
	cacheAfter := func(script string) fakeCache {
		fs := clone(t, unmounted)
		debugfs(t, fs, script)
		return fakeCache{content: readFile(t, fs)}
	}
	for _, mount := range []string{"feature needs_recovery", "ssv state 0"} {
		fs := clone(t, unmounted)
		debugfs(t, fs, mount)
		proof := fakeCache{content: readFile(t, fs)}
		wantFreed(t, inspect(t, fs, semantic.Options{Running: true, Cache: proof}).Volumes[0])
		wantAllKept(t, beside(t, fs, fs), semantic.Options{Running: true, Cache: proof}, "same UUID")
		for words, cache := range map[string]semantic.GuestCache{
			"could not be read":      nil,
			"two devices":            fakeCache{err: errors.New("two devices")},
			"superblock is not in":   fakeCache{content: proof.content, evicted: []int64{0}},
			"descriptors are not in": fakeCache{content: proof.content, evicted: []int64{1}},
			"not the one on the":     cacheAfter("ssv mnt_count 9"),
		} {
			wantAllKept(t, fs, semantic.Options{Running: true, Cache: cache}, words)
			wantFreed(t, inspect(t, fs, semantic.Options{Running: true, Cache: cache, AssumeSynced: true}).Volumes[0])
		}
		wantAllKept(t, fs, semantic.Options{Running: true, Cache: cacheAfter("ssv state 3"), AssumeSynced: true}, "found errors")
	}
}
