package semantic_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/memscan"
	"ovc.example/ovc/semantic"
)

// A real kernel goes round the small journals, and then writes a file with O_DIRECT
// whose allocation it does not commit.
const guestWork = `set -e; mkdir /%[1]s; mount -t ext4 -o %[2]s /dev/%[1]s /%[1]s; cd /%[1]s
for i in 1 2 3; do cp /tmp/data old$i; done; sync
i=0
while [ $i -lt %[3]d ]; do i=$((i+1)); mkdir d$i; dd if=/tmp/data of=d$i/f bs=1k count=1 conv=fsync; done 2>/dev/null
rm old2; sync; dd if=/tmp/data of=synced conv=fsync`

func TestRealGuest(t *testing.T) {
	drives := []struct {
		mkfs, mount string
		commits     int
		diskOnly    string // why it is kept without its memory
	}{
		{"-b 4096", "commit=3600", 1, ""},
		{"-b 1024 -J size=1", "commit=3600", 120, ""},
		{"-b 1024 -J size=1 -O ^metadata_csum,uninit_bg,^64bit", "commit=3600,journal_async_commit,data=writeback", 120, ""},
		{"-b 1024 -O ^has_journal", "rw", 1, "not unmounted cleanly"},
		{"-b 4096 -O fast_commit", "commit=3600", 1, "fast commits"},
	}
	config, dir := vmtest.Create(t, vm.Guest{})
	for _, d := range drives {
		config.Drives = append(config.Drives, vm.Drive{Path: extTools.format(t, 64*mib, "-t ext4 "+d.mkfs)})
	}
	guest := vmtest.Boot(t, config, dir)
	vmtest.Run(t, guest, "dd if=/dev/urandom of=/tmp/data bs=64k count=4")
	for i, d := range drives {
		vmtest.Run(t, guest, fmt.Sprintf(guestWork, fmt.Sprintf("vd%c", 'b'+i), d.mount, d.commits))
	}
	vmtest.Run(t, guest, `dd if=/tmp/data of=/vdf/fast conv=fsync; for d in /vd?; do dd if=/tmp/data of=$d/direct bs=64k oflag=direct; done`)
	vmtest.Suspend(t, guest)

	memory, err := memscan.Scan(t.Context(), open(t, filepath.Join(dir, vm.MemoryFile)), memscan.Options{})
	must(t, err)
	for i, d := range drives {
		path := config.Drives[i].Path
		alone, running := inspect(t, path, semantic.Options{}), inspect(t, path, semantic.Options{Running: true, Cache: memory})
		if d.diskOnly != "" {
			wantKept(t, alone, alone.Volumes[0], d.diskOnly)
		} else {
			want := inspect(t, recovered(t, path), semantic.Options{}).Volumes[0].Free
			if v := alone.Volumes[0]; v.Free != want || running.Volumes[0].Droppable != v.Droppable-256*kib {
				t.Errorf("%s: want %d bytes free, and all but one file of them dropped: %+v, running %+v", d.mkfs, want, v, running.Volumes[0])
			}
		}
		if d.diskOnly != "fast commits" {
			wantFreed(t, running.Volumes[0])
		}
		for _, r := range ranges.Set(running.Free).Intersect(dataOf(t, open(t, path))) {
			writeAt(t, path, r.Start, make([]byte, r.Len()))
		}
	}

	guest = vmtest.Resume(t, config, dir)
	out := vmtest.Run(t, guest, `sync; echo 3 >/proc/sys/vm/drop_caches; set -e
		for f in /vd?/direct /vd?/synced /vd?/old1 /vd?/old3; do cmp /tmp/data $f; echo same; done; umount /vd?`)
	if got := strings.Count(out, "same"); got != 4*len(drives) {
		t.Errorf("%d files are intact:\n%s", got, out)
	}
	vmtest.PowerOffClean(t, guest, dir)
	for _, d := range config.Drives {
		testenv.Run(t, "e2fsck", "-fn", d.Path)
	}
}
