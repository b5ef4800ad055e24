package compile_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// extDisk makes a disk with one ext4 partition at the given sector. It holds
// /app, and the deleted /download's bytes.
func extDisk(t *testing.T, sector int64, app, download []byte) string {
	t.Helper()
	dir := t.TempDir()
	volume := testimage.Write(t, dir+"/volume", 16*mib, nil)
	testenv.Run(t, "mkfs.ext4", "-q", "-b", "4096", volume)
	testenv.RunInput(t, fmt.Appendf(nil, "write %s app\nwrite %s download\nrm download\n",
		testimage.WriteBytes(t, dir+"/app", app), testimage.WriteBytes(t, dir+"/download", download)), "debugfs", "-w", "-f", "-", volume)
	content, err := os.ReadFile(volume)
	if err != nil {
		t.Fatal(err)
	}
	disk := testimage.Write(t, dir+"/disk.img", 20*mib, map[int64][]byte{sector * 512: content})
	testenv.RunInput(t, fmt.Appendf(nil, "label: dos\nstart=%d, size=%d\n", sector, len(content)/512), "sfdisk", "-q", disk)
	return disk
}

func TestChunksFollowTheVolume(t *testing.T) {
	app, download := testimage.Noise(1, 2*mib), testimage.Noise(2, 3*mib)
	for _, sector := range []int64{2048, 63} {
		opts := compile.Options{Disk: extDisk(t, sector, app, download)}
		summary, outputs := rebuild(t, opts)
		if info := summary.Overlay; info.Sources.Dropped != 3*mib || info.Size > 2*mib+16*kib || info.Owners[0].Name != "/app" {
			t.Errorf("sector %d: %d bytes dropped, %d left, most of them in %q", sector, info.Sources.Dropped, info.Size, info.Owners[0].Name)
		}
		volume := fmt.Sprintf("%s?offset=%d", outputs[0].Path, sector*512)
		testenv.Run(t, "e2fsck", "-fn", volume)
		if testenv.Run(t, "debugfs", "-R", "cat app", volume) != string(app) {
			t.Errorf("sector %d: /app did not come back", sector)
		}

		// The page cache holds the file's pages in any order.
		pages := slices.Collect(slices.Chunk(app, 4096))
		slices.Reverse(pages)
		opts.Memory, opts.Exact = testimage.WriteBytes(t, t.TempDir()+"/mem.img", slices.Concat(pages...)), true
		if repeated := roundTrip(t, opts).Images[1].Sources.Repeated; repeated != 2*mib {
			t.Errorf("sector %d: %d bytes of the page cache were found on disk, want all", sector, repeated)
		}
	}
}

func TestNotesCanBeLeftOut(t *testing.T) {
	opts := compile.Options{Disk: extDisk(t, 2048, testimage.Text(1, mib), nil), Exact: true}
	with := roundTrip(t, opts)
	opts.NoNotes = true
	if without := roundTrip(t, opts); without.NotesSize != 0 || len(without.Owners) != 0 || without.Size > with.Size-with.NotesSize {
		t.Errorf("without notes: %+v", without)
	}
	var costs int64
	for _, owner := range with.Owners {
		costs += owner.Cost
	}
	if want := with.Size - with.HeadSize - with.NotesSize; costs != want {
		t.Errorf("the owners cost %d bytes, and the segments %d", costs, want)
	}
}
