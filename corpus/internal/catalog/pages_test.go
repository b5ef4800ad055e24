package catalog

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"ovc.example/ovc/corpus/internal/watched"
)

// grown writes a catalog in several changes, so that it has branches, free pages, records
// with overflow pages and records inside their parent. Each state must read back.
func grown(t testing.TB, seed uint64, changes int) (path string, c *Catalog) {
	t.Helper()
	path, c = filepath.Join(t.TempDir(), "catalog"), &Catalog{}
	random := rand.New(rand.NewPCG(seed, 0))
	for range changes {
		touched := map[int]bool{}
		c.Records = slices.DeleteFunc(c.Records, func(r *Record) bool {
			if random.IntN(4) == 0 {
				touched[r.Number] = true
			}
			return touched[r.Number]
		})
		for i := range 24 {
			c.Serial++
			touched[c.Serial] = true
			c.Records = append(c.Records, &Record{
				Number: c.Serial, Stamps: []watched.Stamp{{Path: "image"}}, Map: make([]byte, random.IntN(1+i%12/11*3*os.Getpagesize())+400),
			})
		}
		if err := c.Write(t.Context(), path, touched); err != nil {
			t.Fatal(err)
		}
		if got, err := read(t, path); err != nil || !same(got, c) {
			t.Fatalf("seed %d: the catalog does not read back: %v", seed, err)
		}
	}
	return path, c
}

func read(t testing.TB, path string) (got *Catalog, err error) {
	err = Read(t.Context(), path, func(c *Catalog) error { got = c; return nil })
	return got, err
}

func same(a, b *Catalog) bool {
	return slices.EqualFunc(a.Records, b.Records, func(a, b *Record) bool { return bytes.Equal(a.encode(), b.encode()) })
}

func TestWhatBboltWritesPasses(t *testing.T) {
	for seed := range uint64(4) {
		grown(t, seed, 20)
	}
}

// livePages asks bbolt for the offset of one page of each type, and for the images' root.
func livePages(t testing.TB, path string) (offsets map[string]int, root uint64) {
	t.Helper()
	offsets = map[string]int{}
	err := update(t.Context(), path, func(tx *bolt.Tx) error {
		root = uint64(tx.Bucket(imagesBucket).Root())
		for id := 0; ; id++ {
			info, err := tx.Page(id)
			if info == nil {
				return errors.Join(err, os.ErrClosed) // Rolls back.
			}
			if info.Type != "free" {
				offsets[info.Type] = id * os.Getpagesize()
				id += info.OverflowCount
			}
		}
	})
	if !errors.Is(err, os.ErrClosed) || offsets["branch"] != int(root)*os.Getpagesize() {
		t.Fatalf("pages %v, root %d: %v", offsets, root, err)
	}
	return offsets, root
}

func TestPagesThatWouldMisleadBboltAreRefused(t *testing.T) {
	path, _ := grown(t, 1, 3)
	at, root := livePages(t, path)
	sound, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	branch, leaf, free := at["branch"], at["leaf"], at["freelist"]
	// The head bucket lies inside its parent, with two elements before its first key.
	inline := func(file []byte, alter func(page []byte)) {
		for off := range file {
			if bytes.HasPrefix(file[off:], totalsKey) {
				alter(file[off-pageHeaderSize-2*elementSize:])
			}
		}
	}
	for name, damage := range map[string]func(file []byte){
		"a branch leads to itself": func(f []byte) { order.PutUint64(f[branch+pageHeaderSize+8:], root) },
		"a branch is empty":        func(f []byte) { order.PutUint16(f[branch+10:], 0) },
		"a bucket leads to itself": func(f []byte) {
			inline(f, func(page []byte) { order.PutUint16(page[8:], branchPage); clear(page[pageHeaderSize:][:2*elementSize]) })
		},
		"a value is 2 GiB long":     func(f []byte) { order.PutUint32(f[leaf+pageHeaderSize+12:], 1<<31-1<<20) },
		"a page overflows the file": func(f []byte) { order.PutUint32(f[branch+12:], 1<<32-1) },
		"a page in use is free":     func(f []byte) { order.PutUint64(f[free+pageHeaderSize:], root) },
		"a meta page is free":       func(f []byte) { order.PutUint64(f[free+pageHeaderSize:], 1) },
		"the free list is enormous": func(f []byte) {
			order.PutUint16(f[free+10:], longFreeList)
			order.PutUint64(f[free+pageHeaderSize:], 1<<61)
		},
		"the free list is another id": func(f []byte) { order.PutUint64(f[free:], root) },
	} {
		file := slices.Clone(sound)
		damage(file)
		if err := os.WriteFile(path, file, 0o666); err != nil {
			t.Fatal(err)
		}
		if _, err := read(t, path); !errors.Is(err, ErrDamaged) || !errors.Is(err, errPages) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// FuzzPages edits the starts of pages, where their structure is. A catalog that still reads
// must be the one that was written, and must take a change.
func FuzzPages(f *testing.F) {
	path, want := grown(f, 1, 3)
	sound, err := os.ReadFile(path)
	if err != nil {
		f.Fatal(err)
	}
	size := os.Getpagesize()
	for id := range byte(len(sound)/size - metaPages) {
		f.Add([]byte{id, 8 + id%24, 1 + id%3})
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		file := slices.Clone(sound)
		for edit := range slices.Chunk(edits[:len(edits)/3*3], 3) {
			file[(metaPages+int(edit[0])%(len(file)/size-metaPages))*size+int(edit[1])] = edit[2]
		}
		if err := os.WriteFile(path, file, 0o666); err != nil {
			t.Fatal(err)
		}
		got, err := read(t, path)
		if err != nil {
			return
		} else if !same(got, want) {
			t.Fatal("other records came back")
		}
		if err := got.Write(t.Context(), path, map[int]bool{want.Records[0].Number: true}); err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		}
		if got, err := read(t, path); err == nil && !same(got, want) {
			t.Fatal("other records came back after a change")
		}
	})
}
