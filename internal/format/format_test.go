package format

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"ovc.example/ovc/internal/wire"
)

func sampleIndex() *Index {
	var extents Map
	for _, e := range []Extent{
		{Kind: Unchanged, Len: 8192}, {Kind: Zero, Len: 1 << 40}, {Kind: Dropped, Len: 4096}, {Kind: Fill, Len: 512, From: 0xaa},
		{Kind: FromBase, Len: 4096, From: 513}, {Kind: Stored, Len: 4096, From: 100}, {Kind: Repeated, Len: 50, From: 4000}, {Kind: Stored, Len: 100},
	} {
		extents = extents.Append(e)
	}
	return &Index{
		Features: FeatureLZMA2, Hot: 1,
		Bases:    []Identity{{Disk, "base.img", 8192, Digest{1}}},
		Images:   []Image{{Identity: Identity{Disk, "disk.img", extents.Size(), Digest{2}}, Map: extents}},
		Segments: []Segment{{Blob: Blob{Packed: 10, Digest: Digest{3}}, Size: 4096}, {Blob: Blob{Packed: 20}, Start: 4096, Size: 100}},
		Notes:    Blob{Packed: 5, Digest: Digest{4}},
		Parent:   &Parent{Digest{5}, "parent.ovc"},
	}
}

func readFramed(t testing.TB, x *Index, version uint16, featureList string, sections []byte) (*Index, error) {
	t.Helper()
	head, err := x.frame(version, featureList, sections)
	if err != nil {
		t.Fatal(err)
	}
	return Read(bytes.NewReader(head), "")
}

func TestIndexComesBack(t *testing.T) {
	want := sampleIndex()
	head, err := want.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	r := bytes.NewReader(append(head, "segments"...))
	got, err := Read(r, DigestString(want.Digest))
	if err != nil || !reflect.DeepEqual(got, want) || r.Len() != len("segments") || got.FileSize() != int64(len(head))+35 {
		t.Errorf("got %+v (%v) with %d bytes left\nwant %+v", got, err, r.Len(), want)
	}
}

func TestNewerOverlaysAreRefusedByNameAndNotAsDamage(t *testing.T) {
	x := sampleIndex()
	if _, err := readFramed(t, x, 2, "", nil); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("version 2: %v", err)
	}
	x.Features |= 1<<9 | 1<<20
	if _, err := readFramed(t, x, Version, "lzma2,teleport", nil); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), `"teleport", bit 20`) {
		t.Errorf("unknown features: %v", err)
	}
}

func TestUnknownSectionsAreSkipped(t *testing.T) {
	x := sampleIndex()
	sections := wire.Writer(x.marshalSections())
	sections.Count(99)
	sections.Block([]byte("from a later release"))
	if got, err := readFramed(t, x, Version, "lzma2", sections); err != nil || !reflect.DeepEqual(got, x) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestHostileIndexesAreRefused(t *testing.T) {
	cases := map[string]func(*Index){
		"no image":            func(x *Index) { x.Images = nil },
		"one name twice":      func(x *Index) { x.Images = append(x.Images, Image{Identity: Identity{Name: "disk.img"}}) },
		"short map":           func(x *Index) { x.Images[0].Size++ },
		"long map":            func(x *Index) { x.Images[0].Size-- },
		"unchanged, no base":  func(x *Index) { x.Images[0].Base = NoBase },
		"unchanged past base": func(x *Index) { x.Bases[0].Size-- },
		"past the base":       func(x *Index) { x.Images[0].Map[4].From = 4097 },
		"before the base":     func(x *Index) { x.Images[0].Map[4].From = -1 },
		"absent base":         func(x *Index) { x.Images[0].Map[4].Base = 1 },
		"past the store":      func(x *Index) { x.Images[0].Map[6].From = 4190 },
		"two homes":           func(x *Index) { x.Images[0].Map[6].Kind = Stored },
		"no home":             func(x *Index) { x.Images[0].Map[7].Kind = Repeated },
		"unknown kind":        func(x *Index) { x.Images[0].Map[1].Kind = Kinds },
		"huge segment":        func(x *Index) { x.Segments[0].Packed = MaxPackedSize + 1 },
		"too many hot":        func(x *Index) { x.Hot = 3 },
	}
	for _, name := range []string{"", ".", "..", "../x", "/etc/passwd", `..\x`, "a\x00", "\x1b[2J", "\xff", strings.Repeat("a", 256)} {
		cases["name "+name] = func(x *Index) { x.Images[0].Name = name }
	}
	for name, spoil := range cases {
		x := sampleIndex()
		spoil(x)
		if _, err := readFramed(t, x, Version, "lzma2", x.marshalSections()); !errors.Is(err, ErrDamaged) {
			t.Errorf("%q: got %v, want damage", name, err)
		}
	}
}

// FuzzSections goes behind the digest, which a hostile writer can set.
func FuzzSections(f *testing.F) {
	f.Add(sampleIndex().marshalSections())
	f.Fuzz(func(t *testing.T, sections []byte) {
		var first, second Index
		if first.readSections(sections) != nil {
			return
		}
		if err := second.readSections(first.marshalSections()); err != nil || !reflect.DeepEqual(first.Images, second.Images) {
			t.Errorf("an accepted index does not come back: %v", err)
		}
	})
}
