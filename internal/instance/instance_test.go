package instance

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

var index = &format.Index{Digest: format.Digest{0xaa}, Images: []format.Image{
	{Identity: format.Identity{Size: 16}}, {Identity: format.Identity{Size: 1 << 40}},
}}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Instance {
	t.Helper()
	in, err := Open(dir, index, "/a.ovc")
	must(t, err)
	t.Cleanup(in.free)
	return in
}

func write(t testing.TB, in *Instance, off int64, text string) {
	t.Helper()
	_, err := in.Layers[0].WriteAt([]byte(text), off)
	must(t, err)
}

func wantContent(t *testing.T, in *Instance, want string) {
	t.Helper()
	got := make([]byte, 16)
	if _, err := in.Layers[0].ReadAt(strings.NewReader("................"), got, 0); err != nil || string(got) != want {
		t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

const savedContent = "..a\x00c..........."

// saved returns a closed instance that reads as savedContent, and its journal.
func saved(t testing.TB) (dir string, journal []byte) {
	dir = t.TempDir()
	in := open(t, dir)
	write(t, in, 2, "abc")
	must(t, errors.Join(in.Layers[0].Zero(3, 1), in.Close()))
	journal, err := os.ReadFile(filepath.Join(dir, journalName))
	must(t, err)
	return dir, journal
}

// Instances on people's disks have these bytes.
func TestVersion1Journal(t *testing.T) {
	const want = "894f56490d0a1a0a" + "0100" + "0600" + "aa00000000000000000000000000000000000000000000000000000000000000" +
		"0200000000000000" + "bc8216eb" + "2f612e6f7663" +
		"0200000000000000" + "0500000000000000" + "0000" + "0100" + "c3a55635" +
		"0300000000000000" + "0400000000000000" + "0000" + "0200" + "d72e8307"
	dir, journal := saved(t)
	if got := hex.EncodeToString(journal); got != want {
		t.Errorf("the journal is %s", got)
	}
	wantContent(t, open(t, dir), savedContent)
}

func TestCrashKeepsFlushedWrites(t *testing.T) {
	dir, _ := saved(t)
	in := open(t, dir)
	write(t, in, 8, "kept")
	must(t, in.Flush())
	write(t, in, 13, "no")
	in.free()
	wantContent(t, open(t, dir), "..a\x00c...kept....")
}

func TestTornFlushIsDropped(t *testing.T) {
	dir, journal := saved(t)
	zeroing := record{0, Change{0, 16, true}}.appendTo(nil)
	for _, tail := range [][]byte{zeroing[:10], append(make([]byte, recordSize), zeroing...)} {
		testimage.WriteBytes(t, filepath.Join(dir, journalName), slices.Concat(journal, tail))
		in := open(t, dir)
		write(t, in, 15, "z") // Its record takes the place of the torn one.
		must(t, in.Close())
		in = open(t, dir)
		wantContent(t, in, savedContent[:15]+"z")
		in.free()
	}
}

func TestDamageIsRefused(t *testing.T) {
	dir, journal := saved(t)
	refused := func(what string, content []byte) {
		t.Helper()
		testimage.WriteBytes(t, filepath.Join(dir, journalName), content)
		if _, err := Open(dir, index, ""); !errors.Is(err, format.ErrDamaged) && (err == nil || !strings.Contains(err.Error(), "upgrade ovc")) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	for i := range journal {
		flipped := bytes.Clone(journal)
		flipped[i] ^= 1
		refused("a flipped bit", flipped)
		refused("a cut", journal[:i])
	}
	refused("a range outside the image", record{0, Change{0, 17, true}}.appendTo(bytes.Clone(journal)))
	must(t, os.Remove(filepath.Join(dir, "0.data")))
	refused("lost data", journal)
}

func TestOneOverlayAndOneProcess(t *testing.T) {
	refused := func(dir string, index *format.Index, words string) {
		t.Helper()
		if _, err := Open(dir, index, ""); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	dir, _ := saved(t)
	refused(dir, &format.Index{Images: index.Images}, "from /a.ovc")
	open(t, dir)
	refused(dir, index, "another process")
	other := t.TempDir()
	testimage.WriteBytes(t, filepath.Join(other, "thesis.tex"), nil)
	refused(other, index, "thesis.tex")
}

func TestJournalFollowsTheChangesAndNotTheirHistory(t *testing.T) {
	dir := t.TempDir()
	in := open(t, dir)
	for range journalSlack {
		write(t, in, 2, "abc")
		must(t, in.Layers[0].Zero(3, 1))
	}
	must(t, errors.Join(in.Layers[1].Zero(0, 1<<40), in.Close()))
	info, err := os.Stat(filepath.Join(dir, journalName))
	if must(t, err); info.Size() > 200 {
		t.Errorf("the journal has %d bytes", info.Size())
	}
	in = open(t, dir)
	wantContent(t, in, savedContent)
	if got := in.Layers[1].Changes(); !slices.Equal(got, []Change{{0, 1 << 40, true}}) {
		t.Errorf("the trim is %v", got)
	}
}

func TestFailedFlushCanBeRetried(t *testing.T) {
	dir := t.TempDir()
	in := open(t, dir)
	write(t, in, 0, "abc")
	must(t, in.journal.file.Close())
	if in.Flush() == nil {
		t.Fatal("a flush to a closed journal succeeded")
	}
	must(t, in.Close())
	wantContent(t, open(t, dir), "abc.............")
}

func FuzzJournal(f *testing.F) {
	_, journal := saved(f)
	f.Add(journal)
	f.Add(journal[:fixedSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		h, err := readHeader(r)
		if err != nil {
			return
		}
		if count, err := readRecords(r, h.durable, newInstance("", index).replay); err == nil && count < h.durable {
			t.Errorf("%d of %d durable records were enough", count, h.durable)
		}
	})
}
