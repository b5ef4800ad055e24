package semantic_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// partitioned returns a disk laid out by an sfdisk script. It goes through
// fdisk, which alone takes a sector size.
func partitioned(t testing.TB, size, sector int64, script string) string {
	t.Helper()
	disk := blank(t, size)
	testenv.RunInput(t, fmt.Appendf(nil, "I\n%s\nw\n", tempFile(t, []byte(script))), "fdisk", "-b", fmt.Sprint(sector), disk)
	return disk
}

func TestPartitionTables(t *testing.T) {
	fs := extTools.format(t, 2*mib, "-t ext4 -b 4096 -O ^has_journal")
	live := extTools.churn(t, fs, 1, 8)
	for _, c := range []struct {
		table   string
		sector  int64
		script  string
		numbers []int
		starts  []int64 // in sectors
	}{
		{"mbr", 512, "label: dos\n63,4100\n5001,4100\n", []int{1, 2}, []int64{63, 5001}},
		{"mbr", 512, "label: dos\n63,4100\n6000,20000,5\n8101,4100\n16000,4100\n", []int{1, 5, 6}, []int64{63, 8101, 16000}},
		{"mbr", 4096, "label: dos\n256,600\n1000,2500,f\n1300,600\n2500,600\n", []int{1, 5, 6}, []int64{256, 1300, 2500}},
		{"gpt", 512, "label: gpt\nfirst-lba: 34\n35,4100\n9000,4100\n", []int{1, 2}, []int64{35, 9000}},
		{"gpt", 4096, "label: gpt\n256,600\n1001,600\n", []int{1, 2}, []int64{256, 1001}},
	} {
		t.Run(fmt.Sprint(c.table, c.sector, c.numbers), func(t *testing.T) {
			path, inside := partitioned(t, 16*mib, c.sector, c.script), ranges.Set{}
			var starts []int64
			for _, start := range c.starts {
				starts, inside = append(starts, start*c.sector), inside.Append(start*c.sector, start*c.sector+2*mib)
				paste(t, path, start*c.sector, fs)
			}
			disk := inspect(t, path, semantic.Options{})
			if got := semantic.ChunkStarts(open(t, path)); disk.Table != c.table || len(disk.Volumes) != len(starts) || !slices.Equal(got, starts) {
				t.Fatalf("chunks start at %v in %s %+v", got, disk.Table, disk.Volumes)
			}
			if outside := ranges.Set(disk.Free).Subtract(inside); len(outside) > 0 {
				t.Errorf("%v is in no filesystem", outside)
			}
			rebuilt := destroyFree(t, path)
			for i, v := range disk.Volumes {
				if v.Name != fmt.Sprint("partition ", c.numbers[i]) || v.Start != starts[i] || v.Droppable != extTools.free(t, fs) {
					t.Errorf("%+v", v)
				}
				extTools.wantIntact(t, cut(t, rebuilt, v.Start, v.Size), live)
			}
		})
	}
}

func TestChunksFollowTheDataAreaOfFAT(t *testing.T) {
	fs := fatTools.format(t, 20*mib, "-F 16 -a -R 3")
	data := field(t, testenv.Run(t, "fsck.fat", "-nv", fs), "Data area starts at byte")
	if got := semantic.ChunkStarts(open(t, beside(t, fs))); data%(4*kib) == 0 || !slices.Equal(got, []int64{mib, mib + data}) {
		t.Errorf("got %v with data at %d", got, data)
	}
	fs = exfatTools.format(t, 20*mib, "")
	data = 512 * field(t, testenv.Run(t, "dump.exfat", fs), `Cluster Heap Offset \(sector offset\):`)
	if got := semantic.ChunkStarts(open(t, fs)); !slices.Equal(got, []int64{data}) {
		t.Errorf("got %v with data at %d", got, data)
	}
}

// settingEntry writes a slot of the MBR, or of the extended boot record at a sector.
func settingEntry(record, slot int64, kind byte, first, sectors uint32) func(testing.TB, string) {
	entry := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32([]byte{0, 0, 0, 0, kind, 0, 0, 0}, first), sectors)
	return writing(record*512+446+16*slot, string(entry))
}

// wantFirstKept applies each harm to a disk of two partitions, and requires that the first is kept.
func wantFirstKept(t *testing.T, sound string, harms []harm) {
	t.Helper()
	wantFreed(t, inspect(t, sound, semantic.Options{}).Volumes[0])
	for _, h := range harms {
		t.Run(h.name, func(t *testing.T) {
			path := clone(t, sound)
			h.do(t, path)
			disk := inspect(t, path, semantic.Options{})
			wantKept(t, disk, disk.Volumes[0], h.reason)
		})
	}
}

func TestDoubtfulGPT(t *testing.T) {
	fs := extTools.format(t, 2*mib, "")
	sound := beside(t, fs, fs)
	const size, backup = 6 * mib, 6*mib - 33*512
	wantFirstKept(t, sound, []harm{
		{"primary header", "primary GPT", flipping(512+60, 1)},
		{"primary entries", "primary GPT", flipping(1024+60, 1)},
		{"backup", "backup GPT", flipping(backup+60, 1)},
		{"copies that differ", "disagree", func(t testing.TB, disk string) {
			testenv.Run(t, "sfdisk", "--delete", disk, "2")
			copyRange(t, disk, backup, sound, image.Range{Start: backup, End: size})
		}},
		{"no protective MBR", "stale", settingEntry(0, 0, 0x83, 2048, 4096)},
		{"hybrid that differs", "hybrid", settingEntry(0, 1, 0x83, 3000, 2000)},
		{"RAID type", "RAID", func(t testing.TB, disk string) {
			testenv.Run(t, "sfdisk", "--part-type", disk, "1", "A19D880F-05FC-4D3B-A006-743F0F84911E")
		}},
	})
	for _, harmless := range []func(testing.TB, string){
		settingEntry(0, 1, 0x83, 2048, 4096),
		func(t testing.TB, disk string) { must(t, os.Truncate(disk, 2*size)) },
	} {
		path := clone(t, sound)
		harmless(t, path)
		wantFreed(t, inspect(t, path, semantic.Options{}).Volumes[0])
	}
}

func TestDoubtfulMBR(t *testing.T) {
	fs := extTools.format(t, 2*mib, "")
	sound := partitioned(t, 64*mib, 512, "label: dos\n2048,4096\n8192,8000,5\n10240,4096\n")
	paste(t, sound, mib, fs)
	wantFirstKept(t, sound, []harm{
		{"overlap", "overlaps partition 3", settingEntry(0, 2, 0x83, 6000, 1000)},
		{"in the extended partition", "overlaps the extended", settingEntry(0, 0, 0x83, 2048, 6200)},
		{"past the end", "past the end", func(t testing.TB, disk string) {
			settingEntry(0, 1, 0, 0, 0)(t, disk)
			must(t, os.Truncate(disk, 3*mib-512))
		}},
		{"chain that loops", "loops", settingEntry(8192, 1, 5, 0, 100)},
		{"dynamic disk", "dynamic", settingEntry(0, 0, 0x42, 2048, 4096)},
		{"stale filesystem on the disk", "also the signature of ext", writing(kib, string(readAt(t, fs, kib, kib)))},
		{"either sector size", "both 512- and 4096", func(t testing.TB, disk string) { paste(t, disk, 8*mib, fs) }},
		{"table in a partition", "of its own", writing(mib, string(readAt(t, sound, 0, 512)))},
	})
}
