package semantic_test

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

// volumeGroup is two physical volumes of 16 MiB with 1 MiB extents, made by the
// real tools. They see no other device, and never talk to the device mapper.
type volumeGroup struct {
	files, devices []string
}

func newVolumeGroup(t *testing.T) *volumeGroup {
	t.Helper()
	needRoot(t)
	t.Setenv("LVM_SYSTEM_DIR", t.TempDir())
	g := &volumeGroup{files: []string{blank(t, 16*mib), blank(t, 16*mib)}}
	for _, file := range g.files {
		device := strings.TrimSpace(testenv.Run(t, "losetup", "--find", "--show", file))
		t.Cleanup(func() { testenv.Run(t, "losetup", "--detach", device) })
		g.devices = append(g.devices, device)
	}
	g.run(t, "vgcreate -s 1m --metadatasize 60k --dataalignment 64k vg "+strings.Join(g.devices, " "))
	return g
}

func (g *volumeGroup) run(t testing.TB, command string) string {
	t.Helper()
	return testenv.Run(t, "lvm", append(strings.Fields(command), "--devices", strings.Join(g.devices, ","), "--nolocking",
		"--driverloaded", "n", "--config", "backup{backup=0 archive=0} devices{obtain_device_list_from_udev=0}")...)
}

func (g *volumeGroup) create(t testing.TB, name, args string) {
	t.Helper()
	g.run(t, "lvcreate -an -Zn -n "+name+" vg "+args)
}

// pieces returns where LVM says that a volume is, on the disk that beside makes of the files.
func (g *volumeGroup) pieces(t testing.TB, name string) []image.Range {
	t.Helper()
	start := field(t, g.run(t, "pvs --noheadings --units b -o pe_start"), "^")
	var pieces []image.Range
	for _, m := range regexp.MustCompile(`(\S+):(\S+)`).FindAllStringSubmatch(g.run(t, "lvs --noheadings -o seg_pe_ranges vg/"+name), -1) {
		base := mib + int64(slices.Index(g.devices, m[1]))*16*mib + start
		pieces = append(pieces, image.Range{Start: base + field(t, m[2], "^")*mib, End: base + (field(t, m[2], "-")+1)*mib})
	}
	return pieces
}

func (g *volumeGroup) diskWith(t testing.TB, name, fs string) string {
	t.Helper()
	disk, at := beside(t, g.files...), int64(0)
	for _, piece := range g.pieces(t, name) {
		copyRange(t, disk, piece.Start, fs, image.Range{Start: at, End: at + piece.Len()})
		at += piece.Len()
	}
	return disk
}

func TestLinearVolumeInPieces(t *testing.T) {
	g := newVolumeGroup(t)
	g.create(t, "root", "-l 2 "+g.devices[0]+":9-10")
	g.run(t, "lvextend -l +3 vg/root "+g.devices[1]+":4-6")
	g.run(t, "lvextend -l +3 vg/root "+g.devices[0]+":1-3")
	fs := extTools.format(t, 8*mib, "-t ext4")
	live := extTools.churn(t, fs, 3, 60)

	// Each change moves the metadata along its ring, until it has wrapped.
	for i := range 24 {
		g.run(t, fmt.Sprint("vgchange vg --addtag ", strings.Repeat("t", 200), i))
		if v := inspect(t, beside(t, g.files...), semantic.Options{}).Volumes[0]; v.Kept != "" || len(v.Children) != 1 {
			t.Fatalf("after %d changes: %+v", i, v)
		}
	}
	path, pieces := g.diskWith(t, "root", fs), g.pieces(t, "root")
	physical := inspect(t, path, semantic.Options{}).Volumes[0]
	if v := physical.Children[0]; physical.Kind != "lvm" || physical.Used != 5*mib || physical.Free != 10*mib ||
		v.Name != "vg/root" || v.Size != 8*mib || v.Start != pieces[0].Start || v.Droppable != extTools.free(t, fs) {
		t.Errorf("%+v", physical)
	}
	want := []int64{mib, pieces[2].Start, pieces[0].Start, 17 * mib, pieces[1].Start}
	if got := semantic.ChunkStarts(open(t, path)); !slices.Equal(got, want) {
		t.Errorf("chunks start at %v, want %v", got, want)
	}
	wantOwners(t, path, live)
	rebuilt, joined := destroyFree(t, path), []byte{}
	for _, piece := range pieces {
		joined = append(joined, readAt(t, rebuilt, piece.Start, piece.Len())...)
	}
	extTools.wantIntact(t, tempFile(t, joined), live)
}

// wantLogicalKept requires that nothing on a disk is dropped, and gives the reason for one volume.
func wantLogicalKept(t testing.TB, path, name, words string) {
	t.Helper()
	disk := inspect(t, path, semantic.Options{})
	for _, physical := range disk.Volumes {
		for _, v := range append(physical.Children, physical) {
			if v.Name == name && strings.Contains(v.Kept, words) && len(disk.Free) == 0 {
				return
			}
		}
	}
	t.Errorf("want %s kept because of %q: %+v", name, words, disk.Volumes)
}

func TestDoubtfulVolumeGroups(t *testing.T) {
	g, fs := newVolumeGroup(t), extTools.format(t, 4*mib, "")
	g.create(t, "root", "-l 4 "+g.devices[0])
	stale := clone(t, g.files[1])
	g.create(t, "wide", "-l 4 -i 2")
	g.create(t, "first", "-l 2 "+g.devices[1])
	sound := g.diskWith(t, "root", fs)
	wantFreed(t, inspect(t, sound, semantic.Options{}).Volumes[0].Children[0])
	wantLogicalKept(t, g.diskWith(t, "wide", fs), "vg/wide", "striped")

	filled := cut(t, sound, mib, 16*mib)
	wantLogicalKept(t, filled, "vg/root", "not on this disk")
	wantLogicalKept(t, beside(t, filled, stale), "vg/root", "copies")
	wantLogicalKept(t, beside(t, filled, g.files[1], g.files[1]), "vg/root", "same UUID")
	wantLogicalKept(t, beside(t, cut(t, filled, 0, 12*mib), g.files[1]), "vg/root", "claims more")
	flip(t, filled, int64(bytes.LastIndex(readAt(t, filled, 0, 64*kib), []byte("first"))), 1)
	wantLogicalKept(t, beside(t, filled, g.files[1]), "partition 1", "bad checksum")

	// Making a snapshot or a pool takes the device mapper, but restoring their metadata does not.
	backup := blank(t, 0)
	g.run(t, "vgcfgbackup vg -f "+backup)
	text := string(readFile(t, backup))
	restore := func(segment string, renames ...string) string {
		extra := `logical_volumes { extra { id = "AAAAAA-AAAA-AAAA-AAAA-AAAA-AAAA-AAAAAA" status = ["READ", "WRITE", "VISIBLE"]
			segment_count = 1 segment1 { start_extent = 0 extent_count = 4 ` + segment + " } }\n"
		edited := strings.NewReplacer(append(renames, "logical_volumes {", extra)...).Replace(text)
		g.run(t, "vgcfgrestore --force vg -f "+tempFile(t, []byte(edited)))
		disk := beside(t, g.files...)
		paste(t, disk, inspect(t, sound, semantic.Options{}).Volumes[0].Children[0].Start, fs)
		return disk
	}
	wantLogicalKept(t, restore(`type = "snapshot" chunk_size = 8 origin = "root" cow_store = "first"`), "vg/root", "snapshot")
	pool := restore(`type = "thin-pool" metadata = "extra_tmeta" pool = "extra_tdata" transaction_id = 0 chunk_size = 128`,
		"first {", "extra_tmeta {", "root {", "extra_tdata {")
	wantLogicalKept(t, pool, "vg/extra_tdata", "LVM")
	wantLogicalKept(t, pool, "vg/extra", "thin-pool")
}
