package semantic_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic"
)

// wantOwners requires that the owners of a disk lead to the bytes of each live
// file, and returns the bytes of the disk that each path owns.
func wantOwners(t testing.TB, path string, live files) map[string]ranges.Set {
	t.Helper()
	disk, owned := inspect(t, path, semantic.Options{}), map[string]ranges.Set{}
	var end int64
	for _, o := range disk.Owners(t.Context(), []image.Range{{End: open(t, path).Size()}}) {
		if o.Start < end || o.Len() <= 0 || ranges.Set(disk.Free).Overlaps(o.Start, o.End) {
			t.Fatalf("%+v is out of order, empty or free", o)
		}
		end, owned[o.Path] = o.End, owned[o.Path].Append(o.Start, o.End)
		if want, ok := live[o.Path[1:]]; ok && o.Offset < int64(len(want)) {
			n := min(o.Len(), int64(len(want))-o.Offset)
			if !bytes.Equal(readAt(t, path, o.Start, n), want[o.Offset:][:n]) {
				t.Errorf("%+v is not that part of the file", o)
			}
		}
	}
	for name, want := range live {
		if size := int64(len(want)); size > kib && owned["/"+name].Bytes() < size { // a small one may lie in its inode
			t.Errorf("%s owns %d bytes of %d", name, owned["/"+name].Bytes(), size)
		}
	}
	return owned
}

func TestOwners(t *testing.T) {
	ext := []string{"/", "[superblocks]", "[bitmaps]", "[inode tables]", "[journal]"}
	for _, c := range []struct {
		tools tools
		args  string
		names []string
	}{
		{extTools, "-t ext4 -b 4096", append(ext, "/a/b")},
		{extTools, "-t ext3 -b 1024", append(ext, "[block maps and attributes]")},
		{extTools, "-t ext4 -b 65536 -O ^metadata_csum,^has_journal", ext[:4]},
		{extTools, "-t ext4 -O inline_data,bigalloc -C 4096", ext},
		{ntfsTools, "", []string{"/", "[$MFT]", "[$LogFile]", "[$Bitmap]"}},
	} {
		t.Run(c.tools.mkfs[0]+" "+c.args, func(t *testing.T) {
			fs := c.tools.format(t, 40*mib, c.args)
			live := c.tools.churn(t, fs, 7, 60)
			disk := partitioned(t, 41*mib, 512, fmt.Sprintf("label: dos\n63,%d\n", 40*mib/512))
			paste(t, disk, 63*512, fs)
			owned := wantOwners(t, disk, live)
			for _, name := range c.names {
				if len(owned[name]) == 0 {
					t.Errorf("%s owns nothing", name)
				}
			}
		})
	}
}

func TestOwnersAreClippedToWanted(t *testing.T) {
	fs := withFile(t, extTools, 16*mib, "-t ext4 -b 4096")
	start := 4 * kib * field(t, debugfs(t, fs, "bmap a/data 0"), "bmap a/data 0")
	want := []semantic.Owner{
		{Range: image.Range{Start: start + 10, End: start + 20}, Path: "/a/data", Offset: 10},
		{Range: image.Range{Start: start + 5000, End: start + 9000}, Path: "/a/data", Offset: 5000},
	}
	wanted := []image.Range{want[1].Range, {Start: 15 * mib, End: 99 * mib}, want[0].Range}
	if got := inspect(t, fs, semantic.Options{}).Owners(t.Context(), wanted); !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
	debugfs(t, fs, "unlink a/data")
	if got := inspect(t, fs, semantic.Options{}).Owners(t.Context(), wanted); got[0].Path != "[inode 15]" {
		t.Errorf("with no name: %+v", got)
	}
}
