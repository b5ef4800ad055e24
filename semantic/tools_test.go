package semantic_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// files maps paths, with no leading slash, to content.
type files map[string][]byte

// change writes a new file, or deletes one if content is nil.
type change struct {
	name    string
	content []byte
}

// tools are a filesystem's own programs. Each takes the path of a bare filesystem.
type tools struct {
	mkfs    []string
	free    func(t testing.TB, fs string) int64
	fsck    []string
	apply   func(t testing.TB, fs string, changes []change)
	extract func(t testing.TB, fs string, names []string) (folder string)
}

// folders are there before any change.
var folders = []string{"a", "a/b", "c"}

var extTools = tools{
	mkfs: []string{"mke2fs", "-qF", "-E", "lazy_journal_init=1"},
	fsck: []string{"e2fsck", "-fn"},
	free: func(t testing.TB, fs string) int64 {
		out := testenv.Run(t, "dumpe2fs", "-h", fs)
		return field(t, out, "Free blocks:") * field(t, out, "Block size:")
	},
	apply: func(t testing.TB, fs string, changes []change) {
		var script []string
		if !strings.Contains(debugfs(t, fs, "ls -p"), "/a/") {
			for _, folder := range folders {
				script = append(script, "mkdir "+folder)
			}
		}
		for _, c := range changes {
			script = append(script, "cd /"+path.Dir(c.name))
			if c.content == nil {
				script = append(script, "rm "+path.Base(c.name))
			} else {
				script = append(script, "write "+tempFile(t, c.content)+" "+path.Base(c.name))
			}
		}
		debugfs(t, fs, script...)
	},
	extract: func(t testing.TB, fs string, names []string) string {
		return extractEach(t, names, func(name string) string { return testenv.Run(t, "debugfs", "-R", "cat "+name, fs) })
	},
}

func debugfs(t testing.TB, fs string, script ...string) string {
	t.Helper()
	return testenv.RunInput(t, []byte(strings.Join(script, "\n")+"\n"), "debugfs", "-w", "-f", "-", fs)
}

var fatTools = tools{
	mkfs: []string{"mkfs.fat"},
	fsck: []string{"fsck.fat", "-n"},
	free: func(t testing.TB, fs string) int64 {
		out := testenv.Run(t, "fsck.fat", "-nv", fs)
		return (field(t, out, `files, \d+/`) - field(t, out, "files,")) * field(t, out, `bytes per logical sector\n`)
	},
	apply: func(t testing.TB, fs string, changes []change) {
		for _, folder := range folders {
			testenv.Run(t, "mmd", "-i", fs, "::"+folder)
		}
		for _, c := range changes {
			if c.content == nil {
				testenv.Run(t, "mdel", "-i", fs, "::"+c.name)
			} else {
				testenv.Run(t, "mcopy", "-i", fs, tempFile(t, c.content), "::"+c.name)
			}
		}
	},
	extract: func(t testing.TB, fs string, _ []string) string {
		dir := t.TempDir()
		testenv.Run(t, "mcopy", "-s", "-i", fs, "::*", dir)
		return dir
	},
}

var ntfsTools = tools{
	mkfs: []string{"mkntfs", "-qFQ"},
	fsck: []string{"ntfsresize", "--info", "--force", "--no-progress-bar"}, // it accounts for every cluster
	free: func(t testing.TB, fs string) int64 {
		out := testenv.Run(t, "ntfsinfo", "-m", fs)
		return field(t, out, "Free Clusters:") * field(t, out, "Cluster Size:")
	},
	apply: applyMounted("ntfs-3g"),
	extract: func(t testing.TB, fs string, names []string) string {
		return extractEach(t, names, func(name string) string { return testenv.Run(t, "ntfscat", fs, name) })
	},
}

var xfsTools = tools{
	mkfs: []string{"mkfs.xfs", "-qf"},
	fsck: []string{"xfs_repair", "-nf"},
	free: func(t testing.TB, fs string) int64 {
		out := testenv.Run(t, "xfs_db", "-r", "-c", "sb 0", "-c", "print fdblocks blocksize", fs)
		return field(t, out, "fdblocks =") * field(t, out, "blocksize =")
	},
	apply:   applyMounted("xfs"),
	extract: extractMounted("xfs"),
}

var exfatTools = tools{
	mkfs: []string{"mkfs.exfat"},
	fsck: []string{"fsck.exfat", "-n"},
	free: func(t testing.TB, fs string) int64 {
		out := testenv.Run(t, "dump.exfat", fs)
		return field(t, out, "Free Clusters:") * field(t, out, "Cluster size:")
	},
	apply:   applyMounted("exfat-fuse"),
	extract: extractMounted("exfat-fuse"),
}

// mounted runs use on a real driver's mount of fs.
func mounted(t testing.TB, driver, fs string, use func(dir string)) {
	t.Helper()
	needRoot(t)
	dir := t.TempDir()
	testenv.Run(t, "mount", "-t", driver, "-o", "loop", fs, dir)
	defer testenv.Run(t, "umount", dir) // which waits for a FUSE driver of a block device too
	use(dir)
}

func applyMounted(driver string) func(testing.TB, string, []change) {
	return func(t testing.TB, fs string, changes []change) {
		mounted(t, driver, fs, func(dir string) {
			for _, folder := range folders {
				must(t, os.MkdirAll(filepath.Join(dir, folder), 0o700))
			}
			for _, c := range changes {
				if c.content == nil {
					must(t, os.Remove(filepath.Join(dir, c.name)))
				} else {
					writeSynced(t, filepath.Join(dir, c.name), c.content)
				}
			}
		})
	}
}

// writeSynced makes sure that a file reaches the disk even if it is soon deleted.
func writeSynced(t testing.TB, path string, content []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_SYNC, 0o600)
	must(t, err)
	_, err = file.Write(content)
	must(t, errors.Join(err, file.Close()))
}

func extractMounted(driver string) func(testing.TB, string, []string) string {
	return func(t testing.TB, fs string, names []string) (folder string) {
		mounted(t, driver, fs, func(dir string) {
			folder = extractEach(t, names, func(name string) string { return string(readFile(t, filepath.Join(dir, name))) })
		})
		return folder
	}
}

func extractEach(t testing.TB, names []string, read func(name string) string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range names {
		must(t, os.MkdirAll(filepath.Join(dir, path.Dir(name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(read(name)), 0o600))
	}
	return dir
}

// format makes a filesystem. The words of args go to mkfs.
func (k tools) format(t testing.TB, size int64, args string) string {
	t.Helper()
	fs := blank(t, size)
	testenv.Run(t, k.mkfs[0], slices.Concat(k.mkfs[1:], strings.Fields(args), []string{fs})...)
	return fs
}

// churn writes and deletes files at random, and returns those that are left.
func (k tools) churn(t testing.TB, fs string, seed uint64, steps int) files {
	t.Helper()
	random, live := seeded(seed), files{}
	var changes []change
	for i := range steps {
		if names := slices.Sorted(maps.Keys(live)); len(names) > 2 && (random.IntN(5) < 2 || i == steps-1) {
			name := names[random.IntN(len(names))]
			delete(live, name)
			changes = append(changes, change{name: name})
			continue
		}
		name := fmt.Sprintf("%s/file-%d-%d", folders[random.IntN(len(folders))], seed, i)
		// debugfs pads an inline file to 60 bytes when it reads it.
		live[name] = content(random, 64+random.IntN(1<<(6+random.IntN(14))))
		changes = append(changes, change{name, live[name]})
	}
	k.apply(t, fs, changes)
	return live
}

// wantIntact requires that fs passes its checker and has the given files.
func (k tools) wantIntact(t testing.TB, fs string, live files) {
	t.Helper()
	testenv.Run(t, k.fsck[0], slices.Concat(k.fsck[1:], []string{fs})...)
	if len(live) == 0 {
		return
	}
	dir := k.extract(t, fs, slices.Collect(maps.Keys(live)))
	for name, want := range live {
		if sha256.Sum256(readFile(t, filepath.Join(dir, name))) != sha256.Sum256(want) {
			t.Errorf("%s has changed", name)
		}
	}
}

// wantSound checks the first volume of a disk: it has the free space that its
// own tools count, and is intact without it.
func (k tools) wantSound(t testing.TB, disk string, live files) semantic.Volume {
	t.Helper()
	v := inspect(t, disk, semantic.Options{}).Volumes[0]
	wantFreed(t, v)
	// XFS counts a few blocks as free that it holds in reserve.
	if want := k.free(t, cut(t, disk, v.Start, v.Size)); v.Free != want || v.Droppable > want || v.Droppable < want && v.Kind != "xfs" {
		t.Errorf("want %d bytes free: %+v", want, v)
	}
	k.wantIntact(t, cut(t, destroyFree(t, disk), v.Start, v.Size), live)
	return v
}
