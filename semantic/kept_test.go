package semantic_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic"
)

// harm is something done to a sound filesystem, and the reason that it should give.
type harm struct {
	name, reason string
	do           func(t testing.TB, fs string)
}

func wantHarmsKept(t *testing.T, sound string, harms []harm) {
	t.Helper()
	wantFreed(t, inspect(t, sound, semantic.Options{}).Volumes[0])
	harms = append(harms, harm{"larger than its volume", "claims", func(t testing.TB, fs string) {
		must(t, os.Truncate(fs, open(t, fs).Size()*7/8))
	}})
	for _, h := range harms {
		t.Run(h.name, func(t *testing.T) {
			fs := clone(t, sound)
			h.do(t, fs)
			wantAllKept(t, fs, semantic.Options{}, h.reason)
		})
	}
}

func flipping(off int64, bits byte) func(testing.TB, string) {
	return func(t testing.TB, fs string) { flip(t, fs, off, bits) }
}

func writing(off int64, text string) func(testing.TB, string) {
	return func(t testing.TB, fs string) { writeAt(t, fs, off, []byte(text)) }
}

func debugging(script ...string) func(testing.TB, string) {
	return func(t testing.TB, fs string) { debugfs(t, fs, script...) }
}

// withFile makes a filesystem that has the file a/data.
func withFile(t testing.TB, k tools, size int64, args string) string {
	t.Helper()
	fs := k.format(t, size, args)
	k.apply(t, fs, []change{{"a/data", content(seeded(1), 100*kib)}})
	return fs
}

func TestDamagedExt4IsKept(t *testing.T) {
	fs := withFile(t, extTools, 16*mib, "-t ext4 -b 1024")
	debugfs(t, fs, "jo -c", "jc", "punch a/data 1 1", "punch a/data 3 3", "punch a/data 5 5", "punch a/data 7 7", "punch a/data 9 9")
	layout, file := testenv.Run(t, "dumpe2fs", fs), debugfs(t, fs, "stat a/data", "bmap a/data 0", "bmap <8> 0")
	at := func(out, pattern string) int64 { return field(t, out, pattern) * kib }
	freeing := func(block int64) func(testing.TB, string) {
		return debugging(fmt.Sprint("freeb ", block/kib),
			fmt.Sprint("set_bg 0 free_blocks_count ", field(t, layout, `Inode table at .*\n`)+1), "set_bg 0 checksum calc")
	}
	wantHarmsKept(t, fs, []harm{
		{"superblock", "superblock has a bad checksum", flipping(kib+0x78, 1)},
		{"descriptor", "group 0 has a bad checksum", flipping(2*kib+0xC, 1)},
		{"block bitmap", "block bitmap of group 0 has a bad checksum", flipping(at(layout, "Block bitmap at")+900, 1)},
		{"inode bitmap", "inode bitmap", flipping(at(layout, "Inode bitmap at"), 2)},
		{"inode", "inode 2 has a bad checksum", flipping(at(layout, "Inode table at")+256+8, 1)},
		{"extent block", "extent block", flipping(at(file, `\(ETB0\):`)+12, 1)},
		{"journal", "journal's superblock", flipping(at(file, "bmap <8> 0")+0x18, 1)},
		{"free count", "descriptor says", debugging("set_bg 0 free_blocks_count 7", "set_bg 0 checksum calc")},
		{"metadata marked free", "calls metadata free", freeing(at(layout, "Inode table at") + 100*kib)},
		{"file marked free", "marked free", freeing(at(file, "bmap a/data 0"))},
		{"errors", "errors", debugging("ssv state 3")},
		{"not unmounted", "not unmounted cleanly", debugging("ssv state 0")},
		{"incompatible feature", "unknown incompatible", debugging("feature FEATURE_I30")},
		{"read-only feature", "unknown features", debugging("feature FEATURE_R30")},
		{"journal without needs_recovery", "journal is not empty", debugging("jo", "jw -b 9000 /dev/zero", "jc", "feature -needs_recovery")},
		{"second signature", "signatures of", writing(65536+64, "_BHRfS_M")},
		{"RAID 1.0", "RAID", writing(16*mib-8*kib, "\xfc\x4e\x2b\xa9")},
		{"RAID 0.90", "RAID", writing(16*mib-64*kib, "\xfc\x4e\x2b\xa9")},
	})
}

func TestDamagedExt2IsKept(t *testing.T) {
	fs := withFile(t, extTools, 16*mib, "-t ext2 -b 1024")
	layout := testenv.Run(t, "dumpe2fs", fs)
	wantHarmsKept(t, fs, []harm{
		{"bitmap", "descriptor says", flipping(field(t, layout, "Block bitmap at")*kib+900, 1)},
		{"map that loops", "bad block map", debugging(fmt.Sprint("sif a/data block[DIND] ", field(t, debugfs(t, fs, "stat a/data"), `\(IND\):`)))},
		{"tables that overlap", "overlap", debugging(fmt.Sprint("set_bg 1 inode_table ", field(t, layout, "Inode table at")))},
	})
	// Without a checksum, Linux ignores the flag, and so the group is not empty.
	want := extTools.free(t, fs)
	debugfs(t, fs, "set_bg 0 flags 3")
	if v := inspect(t, fs, semantic.Options{}).Volumes[0]; v.Droppable != want {
		t.Errorf("want %d bytes dropped: %+v", want, v)
	}
}

func TestExtWithMultipleMountProtection(t *testing.T) {
	fs := extTools.format(t, 16*mib, "-t ext4 -b 1024 -O mmp,^metadata_csum")
	block := field(t, testenv.Run(t, "dumpe2fs", "-h", fs), "MMP block number:") * kib
	wantHarmsKept(t, fs, []harm{{"in use", "in use", writing(block+4, "\x01\x00\x00\x00")}, {"bad", "bad", flipping(block, 1)}})
	extTools.wantSound(t, fs, nil)
}

func TestExtWithExternalJournal(t *testing.T) {
	wantAllKept(t, extTools.format(t, 8*mib, "-O journal_dev"), semantic.Options{}, "journal of another")
	fs := extTools.format(t, 16*mib, "-t ext4 -O ^has_journal")
	debugfs(t, fs, "feature has_journal", "ssv journal_uuid random", "ssv journal_dev 0x801")
	wantHarmsKept(t, fs, []harm{{"needs recovery", "another device", debugging("feature needs_recovery")}})
}

func TestDamagedXFSIsKept(t *testing.T) {
	editing := func(commands ...string) func(testing.TB, string) {
		return func(t testing.TB, fs string) {
			args := []string{"-x", fs}
			for _, command := range commands {
				args = append(args, "-c", command)
			}
			testenv.Run(t, "xfs_db", args...)
		}
	}
	fs := xfsTools.format(t, 300*mib, "")
	log := 512 * field(t, testenv.Run(t, "xfs_logprint", "-t", fs), "daddr:")
	wantHarmsKept(t, fs, []harm{
		{"superblock", "bad checksum", flipping(108, 1)},
		{"group header", "group 0", flipping(512+56, 1)},
		{"tree", "group 0", flipping(4*kib+200, 1)},
		{"trees that differ", "group 1", editing("agf 1", "addr cntroot", "write recs[1].startblock 5")},
		{"feature", "unknown features", editing("sb 0", "write -d features_incompat 0x40000001")},
		{"unfinished mkfs", "not finished", editing("sb 0", "write -d inprogress 1")},
		{"no unmount record", "log is not clean", flipping(log+512+9, 0x20)},
		{"write beyond the head", "log is not clean", writing(log+100*512, "\x00\x00\x00\x01")},
	})
	wantAllKept(t, xfsTools.format(t, 300*mib, "-l size=64m,logdev="+blank(t, 64*mib)), semantic.Options{}, "log is on another")
	wantAllKept(t, xfsTools.format(t, 300*mib, "-r rtdev="+blank(t, 64*mib)), semantic.Options{}, "realtime")

	editing("logformat -c 7")(t, fs) // as if it had gone round six times
	wantFreed(t, inspect(t, fs, semantic.Options{}).Volumes[0])
}

func TestMountedXFSIsKept(t *testing.T) {
	fs := xfsTools.format(t, 300*mib, "")
	mounted(t, "xfs", fs, func(dir string) {
		writeSynced(t, dir+"/data", content(seeded(1), 100*kib))
		wantAllKept(t, clone(t, fs), semantic.Options{AssumeSynced: true}, "log is not clean")
	})
}

func TestDamagedFATIsKept(t *testing.T) {
	fs := withFile(t, fatTools, 20*mib, "-F 16 -R 4 -s 4")
	const first, second = 4 * 512, (4 + 40) * 512
	both := func(off int64, text string) func(testing.TB, string) {
		return func(t testing.TB, fs string) { writing(first+off, text)(t, fs); writing(second+off, text)(t, fs) }
	}
	wantHarmsKept(t, fs, []harm{
		{"dirty boot sector", "not unmounted", flipping(0x25, 1)},
		{"dirty table", "not unmounted", both(3, "\x7f")},
		{"disk errors", "disk errors", both(3, "\xbf")},
		{"copies that differ", "copies", flipping(second+5000, 1)},
		{"chain through a free cluster", "marked free", both(2*20, "\x00\x00")},
		{"chain that loops", "shared", both(2*20, "\x0a\x00")},
		{"chain cut short", "longer than", both(2*20, "\xff\xff")},
		{"BitLocker To Go", "bitlocker", writing(424, "\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01")},
		{"hibernated", "hibernated", func(t testing.TB, fs string) {
			testenv.Run(t, "mcopy", "-i", fs, tempFile(t, []byte("hibr")), "::hiberfil.sys")
		}},
	})
	wantHarmsKept(t, fatTools.format(t, 40*mib, "-F 32 -s 1"), []harm{{"dirty FAT32", "not unmounted", flipping(0x41, 1)}})
}

func TestDamagedExFATIsKept(t *testing.T) {
	fs := withFile(t, exfatTools, 20*mib, "-c 4096")
	layout := testenv.Run(t, "dump.exfat", fs)
	heap := 512 * field(t, layout, `Cluster Heap Offset \(sector offset\):`)
	root := heap + 4*kib*(field(t, layout, `Root Cluster \(cluster offset\):`)-2)
	wantHarmsKept(t, fs, []harm{
		{"dirty", "not unmounted", flipping(106, 2)},
		{"media failure", "disk errors", flipping(106, 4)},
		{"boot sector", "bad checksum", flipping(100, 1)},
		{"folder entry", "bad checksum", flipping(root+3*32+8, 1)},
		{"file marked free", "marked free", flipping(heap+2, 1)},
	})
}

func TestFilesystemsOfARunningGuestAreKept(t *testing.T) {
	for _, k := range []tools{fatTools, exfatTools, ntfsTools, xfsTools} {
		fs := k.format(t, 300*mib, "")
		wantAllKept(t, fs, semantic.Options{Running: true}, "--assume-synced")
		wantFreed(t, inspect(t, fs, semantic.Options{Running: true, AssumeSynced: true}).Volumes[0])
	}
}

func TestOtherContentIsNamedAndKept(t *testing.T) {
	luks := blank(t, 20*mib)
	testenv.RunInput(t, []byte("secret"), "cryptsetup", "luksFormat", "-q", "--pbkdf=pbkdf2", "--pbkdf-force-iterations=1000", "--key-file=-", luks)
	bitLocker := ntfsTools.format(t, 8*mib, "")
	writeAt(t, bitLocker, 3, []byte("-FVE-FS-"))
	for path, kind := range map[string]string{
		luks: "luks", bitLocker: "bitlocker", tools{mkfs: []string{"mkfs.btrfs", "-q"}}.format(t, 120*mib, ""): "btrfs",
		tempFile(t, testimage.Noise(1, mib)): "unknown", blank(t, mib): "unknown", blank(t, 100): "unknown", blank(t, 0): "unknown",
	} {
		if disk := inspect(t, path, semantic.Options{}); disk.Volumes[0].Kind != kind || disk.Volumes[0].Kept == "" || len(disk.Free) > 0 {
			t.Errorf("want %s, kept: %+v", kind, disk.Volumes)
		}
	}
}

// faulty calls fault on the read that brings left to zero.
type faulty struct {
	image.Image
	left  int
	fault func() error
}

func (f *faulty) ReadAt(p []byte, off int64) (int, error) {
	if f.left--; f.left == 0 {
		return 0, f.fault()
	}
	return f.Image.ReadAt(p, off)
}

func TestEachReadFailsInTurn(t *testing.T) {
	for _, fs := range []string{
		withFile(t, extTools, 8*mib, "-t ext4"), withFile(t, fatTools, 8*mib, ""),
		ntfsTools.format(t, 8*mib, ""), exfatTools.format(t, 8*mib, ""), xfsTools.format(t, 300*mib, ""),
	} {
		sound := inspect(t, fs, semantic.Options{})
		for _, fault := range []func() error{func() error { return errors.New("bad sector") }, func() error { panic("bug") }} {
			for disk, turn := (&faulty{open(t, fs), 0, fault}), 1; disk.left <= 0; turn++ {
				disk.left = turn
				found, err := semantic.Inspect(t.Context(), disk, semantic.Options{})
				must(t, err)
				if v := found.Volumes[0]; disk.left <= 0 && (v.Kept == "" || len(found.Free) > 0) {
					t.Errorf("%s, read %d failed: %+v", sound.Volumes[0].Kind, turn, v)
				}
			}
		}
	}
}

func TestInspectEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := semantic.Inspect(ctx, open(t, extTools.format(t, mib, "")), semantic.Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
