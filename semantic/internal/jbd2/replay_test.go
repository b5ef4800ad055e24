package jbd2

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	blockSize     = 1024
	journalBlocks = 1024
	// The transactions write to blocks that the filesystem does not use.
	firstTarget, targets = 6000, 200
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// journaled returns a filesystem to whose journal debugfs has written random
// transactions, and the place of that journal. With checksums, the last is not committed.
func journaled(t testing.TB, seed uint64, features, options string, revokes bool) ([]byte, image.Range) {
	t.Helper()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(seed, 0))
	path, script := filepath.Join(dir, "fs"), "jo "+options+"\n"
	testenv.Run(t, "mke2fs", "-qF", "-t", "ext4", "-b", "1024", "-J", "size=1,location=2000", "-O", features, path, "8M")
	pick := func(count int) string {
		var list []string
		for _, i := range random.Perm(targets)[:count] {
			list = append(list, strconv.Itoa(firstTarget+i))
		}
		return strings.Join(list, ",")
	}
	for i, count := range []int{3, 140, 1, 20, 30, 5} { // 140 tags take two descriptor blocks
		data, source := testimage.Noise(random.Uint64(), count*blockSize), filepath.Join(dir, strconv.Itoa(i))
		copy(data[random.IntN(count)*blockSize:], magic)
		must(t, os.WriteFile(source, data, 0o600))
		// debugfs overwrites the commit of a transaction that both logs and
		// revokes, if another follows it.
		var flags string
		switch {
		case i == 5 && options == "":
			flags = "-r " + pick(targets/3)
		case i == 5:
			flags = "-c"
		case revokes && i%2 == 0:
			script += "jw -r " + pick(40) + "\n"
		}
		script += fmt.Sprintf("jw -b %s %s %s\n", pick(count), flags, source)
	}
	testenv.RunInput(t, []byte(script+"jc\n"), "debugfs", "-w", "-f", "-", path)
	first, err := strconv.ParseInt(strings.TrimSpace(testenv.Run(t, "debugfs", "-R", "bmap <8> 0", path)), 10, 64)
	must(t, err)
	fs, err := os.ReadFile(path)
	must(t, err)
	return fs, image.Range{Start: first * blockSize, End: (first + journalBlocks) * blockSize}
}

// rotate moves the log along its ring so that it starts that many blocks before the end.
func rotate(journal []byte, beforeEnd int) {
	ring := journal[blockSize:]
	copy(ring, slices.Concat(ring[beforeEnd*blockSize:], ring[:beforeEnd*blockSize]))
	binary.BigEndian.PutUint32(journal[0x1C:], uint32(journalBlocks-beforeEnd))
	binary.BigEndian.PutUint32(journal[0xFC:], volume.CRC32CWithout(^uint32(0), journal[:superSize], 0xFC, 4))
}

func replay(t testing.TB, fs []byte, place image.Range) (*Replayed, error) {
	dev := volume.Whole(testimage.Bytes(fs))
	journal, err := Open(volume.Join(dev, place), place.Len()/blockSize, blockSize)
	if err != nil {
		return nil, err
	}
	return journal.Replay(t.Context(), dev)
}

var formats = []struct {
	features, options string
	revokes           bool // debugfs, unlike Linux and e2fsck, counts revoke blocks in a version 1 checksum
}{
	{"64bit", "-c -v 3", true},
	{"^64bit", "-c -v 3", true},
	{"64bit", "-c -v 2", true},
	{"^64bit", "-c -v 2", true},
	{"64bit,^metadata_csum", "-c", false},
	{"64bit,^metadata_csum", "", true},
	{"^64bit,^metadata_csum", "", true},
}

func TestReplayEqualsThatOfE2fsck(t *testing.T) {
	for seed, f := range formats {
		for _, beforeEnd := range []int{0, 1, 50} {
			t.Run(fmt.Sprint(f, beforeEnd), func(t *testing.T) {
				fs, place := journaled(t, uint64(seed), f.features, f.options, f.revokes)
				if beforeEnd > 0 {
					rotate(fs[place.Start:place.End], beforeEnd)
				}
				path := filepath.Join(t.TempDir(), "fs")
				must(t, os.WriteFile(path, fs, 0o600))
				testenv.Run(t, "e2fsck", "-y", "-E", "journal_only", path)
				want, err := os.ReadFile(path)
				must(t, err)

				replayed, err := replay(t, fs, place)
				must(t, err)
				const start, size = firstTarget*blockSize + 2, targets * blockSize
				got, err := volume.Bytes(replayed, start, size)
				must(t, err)
				if !bytes.Equal(got, want[start:][:size]) || replayed.Written().Bytes() < 50*blockSize {
					t.Errorf("the replay of %d bytes differs", replayed.Written().Bytes())
				}
			})
		}
	}
}

func TestBadChecksumsFailOnlyWhereCommitted(t *testing.T) {
	for _, f := range formats[:5] {
		fs, place := journaled(t, 1, f.features, f.options, f.revokes)
		journal := fs[place.Start:place.End]
		lastCommit := bytes.LastIndex(journal, []byte(magic+"\x00\x00\x00\x02")) / blockSize
		for block := 1; block < lastCommit+5; block++ {
			at := block*blockSize + commitSumAt + 1 // in a descriptor this is a tag's checksum, or unused
			journal[at] ^= 1
			if _, err := replay(t, fs, place); (err != nil) != (block <= lastCommit) {
				t.Errorf("%v, block %d of %d committed: %v", f, block, lastCommit, err)
			}
			journal[at] ^= 1
		}
	}
}

func FuzzReplay(f *testing.F) {
	for _, format := range formats[3:6] {
		fs, place := journaled(f, 1, format.features, format.options, format.revokes)
		f.Add(fs[place.Start:][:7*blockSize])
	}
	fs := make([]byte, 8<<20)
	f.Fuzz(func(t *testing.T, journal []byte) {
		place := image.Range{End: journalBlocks * blockSize}
		clear(fs[copy(fs[:place.End], journal):place.End])
		replayed, err := replay(t, fs, place)
		if err != nil {
			return
		}
		for _, r := range replayed.Written() {
			_, err := volume.Bytes(replayed, r.Start, r.Len())
			must(t, err)
		}
	})
}
