package semantic_test

import (
	"fmt"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic"
)

var swapTools = tools{mkfs: []string{"mkswap"}}

func TestSwap(t *testing.T) {
	for _, page := range []int64{4 * kib, 64 * kib} {
		swap := swapTools.format(t, 2*mib, fmt.Sprint("-p ", page))
		writeAt(t, swap, page, content(seeded(1), mib))
		writeAt(t, swap, 1032, []byte{1}) // one bad page,
		writeAt(t, swap, 1536, []byte{9}) // the ninth
		want := []image.Range{{Start: page, End: 9 * page}, {Start: 10 * page, End: 2 * mib}}
		if got := inspect(t, destroyFree(t, swap), semantic.Options{}).Free; !slices.Equal(got, want) {
			t.Errorf("free: %v", got)
		}
		wantAllKept(t, swap, semantic.Options{Running: true, AssumeSynced: true}, "may have pages in it")
		wantHarmsKept(t, swap, []harm{
			{"kernel", "hibernated", writing(page-10, "S1SUSPEND\x00")},
			{"uswsusp", "hibernated", writing(page-10, "ULSUSPEND\x00")},
			{"too many bad pages", "bad pages", writing(1034, "\x01")},
		})
	}
}

// beside returns a disk with the given volumes as its partitions.
func beside(t testing.TB, volumes ...string) string {
	t.Helper()
	script, starts, at := "label: gpt\n", []int64{}, int64(mib)
	for _, v := range volumes {
		size := open(t, v).Size()
		script, starts, at = script+fmt.Sprintf("%d,%d\n", at/512, size/512), append(starts, at), at+size
	}
	disk := partitioned(t, at+mib, 512, script)
	for i, v := range volumes {
		paste(t, disk, starts[i], v)
	}
	return disk
}

func TestHibernationKeepsTheWholeDisk(t *testing.T) {
	swap := swapTools.format(t, 2*mib, "")
	inFile := func() string {
		fs := extTools.format(t, 16*mib, "-t ext4")
		debugfs(t, fs, "write "+swap+" swapfile", "feature needs_recovery")
		return fs
	}
	others := []string{extTools.format(t, 8*mib, "-t ext4"), fatTools.format(t, 8*mib, "")}
	for _, v := range inspect(t, beside(t, append(others, swap, inFile())...), semantic.Options{}).Volumes {
		wantFreed(t, v)
	}
	writeAt(t, swap, 4*kib-10, []byte("S1SUSPEND\x00"))
	windows := ntfsTools.format(t, 8*mib, "")
	copying("hiberfil.sys", "HIBR")(t, windows)
	for _, holder := range []string{swap, inFile(), windows} {
		wantAllKept(t, beside(t, append(others, holder)...), semantic.Options{AssumeSynced: true}, "partition 3 holds a hibernated guest")
	}
}

func TestHibernationThatCannotBeRuledOut(t *testing.T) {
	unmounted, opaque := extTools.format(t, 8*mib, "-t ext4"), blank(t, 64*mib)
	inUse := clone(t, unmounted)
	debugfs(t, inUse, "feature needs_recovery")
	wantFreed(t, inspect(t, beside(t, inUse, opaque), semantic.Options{}).Volumes[0])

	writeAt(t, opaque, 0, testimage.Noise(1, 4*kib))
	path := beside(t, inUse, unmounted, opaque)
	disk := inspect(t, path, semantic.Options{})
	wantKept(t, disk, disk.Volumes[0], "partition 3 could hide a hibernated guest")
	wantFreed(t, disk.Volumes[1])
	wantFreed(t, inspect(t, path, semantic.Options{AssumeSynced: true}).Volumes[0])
}

// A guest may hibernate to one swap area and leave pages in another.
func TestSwapOfAGuestThatMayBeHibernated(t *testing.T) {
	swap, opaque := swapTools.format(t, 2*mib, ""), blank(t, 64*mib)
	writeAt(t, opaque, 0, testimage.Noise(1, 4*kib))
	boot, root := fatTools.format(t, 20*mib, "-F 16"), xfsTools.format(t, 300*mib, "")
	wantFreed(t, inspect(t, beside(t, swap, opaque, boot, root), semantic.Options{}).Volumes[0])

	flip(t, boot, 0x25, 1)
	wantFreed(t, inspect(t, beside(t, swap, boot), semantic.Options{}).Volumes[0])
	log := 512 * field(t, testenv.Run(t, "xfs_logprint", "-t", root), "daddr:")
	flip(t, root, log+512+9, 0x20) // no unmount record
	for _, path := range []string{beside(t, swap, opaque, boot), beside(t, swap, root)} {
		disk := inspect(t, path, semantic.Options{})
		wantKept(t, disk, disk.Volumes[0], "partition 2 could hide a hibernated guest")
		wantFreed(t, inspect(t, path, semantic.Options{AssumeSynced: true}).Volumes[0])
	}
}
