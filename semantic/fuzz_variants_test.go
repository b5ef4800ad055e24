package semantic_test

import (
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic"
)

// These reach the parts of a format that the images of fuzz_test.go do not have.

func fuzzExt(f *testing.F, args string, script ...string) string {
	fs := extTools.format(f, 4*mib, "-b 1024 -g 1024 -N 64 "+args)
	// The second file has an indirect block, or with its holes a tree of extents.
	extTools.apply(f, fs, []change{{"a/b/data", []byte("a")}, {"c/data", slices.Repeat([]byte{1}, 300*kib)}})
	debugfs(f, fs, append([]string{"punch c/data 1 1", "punch c/data 3 3", "punch c/data 5 5", "punch c/data 7 7", "punch c/data 9 9"}, script...)...)
	return fs
}

func FuzzExt2(f *testing.F) { fuzzEdits(f, fuzzExt(f, "-t ext2"), wantWellFormed) }

func FuzzExtMetaGroups(f *testing.F) {
	fuzzEdits(f, fuzzExt(f, "-t ext4 -O ^metadata_csum,^resize_inode,^has_journal,meta_bg,sparse_super2,uninit_bg"), wantWellFormed)
}

// FuzzExtCache edits the guest's cached copy of a mounted filesystem, which can only make less free.
func FuzzExtCache(f *testing.F) {
	path := fuzzExt(f, "-t ext4 -O ^resize_inode")
	free := ranges.Set(inspect(f, path, semantic.Options{}).Free)
	debugfs(f, path, "feature needs_recovery")
	disk := open(f, path)
	fuzzEdits(f, path, func(t *testing.T, cached image.Image) {
		semantic.LetPanic(t)
		found, err := semantic.Inspect(t.Context(), disk, semantic.Options{Running: true, Cache: imageCache{cached}})
		must(t, err)
		if extra := ranges.Set(found.Free).Subtract(free); len(extra) > 0 {
			t.Errorf("%v is free", extra)
		}
	})
}

type imageCache struct{ image.Image }

func (c imageCache) ExtDevice([16]byte) (func([]byte, int64) bool, error) {
	return func(p []byte, off int64) bool {
		_, err := c.ReadAt(p, off)
		return err == nil
	}, nil
}

func FuzzNTFSLog(f *testing.F) {
	fs := ntfsTools.format(f, 2*mib, "-c 4096")
	log := ntfsPlace(f, fs, 2)
	pages := tempFile(f, slices.Concat(restartPage(1, 7, true), restartPage(1, 6, false)))
	sound := open(f, fs)
	fuzzEdits(f, pages, func(t *testing.T, pages image.Image) {
		content := make([]byte, pages.Size())
		_, err := pages.ReadAt(content, 0)
		must(t, err)
		disk := edited{sound, map[int64]byte{}}
		for i, value := range content {
			disk.bytes[log+int64(i)] = value
		}
		wantWellFormed(t, disk)
	})
}

func FuzzFAT32(f *testing.F) {
	fs := fatTools.format(f, 33*mib, "-F 32 -s 1 -f 1")
	fatTools.apply(f, fs, []change{{"a/b/data", make([]byte, 20*kib)}})
	fuzzEdits(f, fs, wantWellFormed)
}
