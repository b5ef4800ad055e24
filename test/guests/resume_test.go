package guests

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/memscan"
)

// deleteDownload leaves old bytes in free blocks and free pages. Two syncs put
// the deletion in the journal, and the blocks back in the guest's bitmaps.
const deleteDownload = "yes download | head -c 24000000 >/mnt/download; sync; rm /mnt/download; sync; sync"

func work(t *testing.T) func(*vm.VM) {
	return func(guest *vm.VM) {
		ask(t, guest, "run 60")
		vmtest.Run(t, guest, deleteDownload)
	}
}

func TestPlain(t *testing.T) {
	l := newLab(t, vm.Guest{}, 1)
	launch := l.launch(t, l.base, work(t))
	t.Run("exact", func(t *testing.T) {
		opts, out := l.options(launch), t.TempDir()
		opts.Exact = true
		ship(t, opts, out)
		for _, name := range []string{vm.DiskFile, vm.MemoryFile, vm.StateFile} {
			if n := dropped(t, launch, out, name); n != 0 {
				t.Errorf("%d bytes of %s were dropped", n, name)
			}
		}
		l.check(t, out, "")
	})
	t.Run("default", func(t *testing.T) { l.check(t, l.shipTrimmed(t, launch, 16<<20), "") })
}

func TestPagePoison(t *testing.T) {
	long(t)
	testenv.Need(t, "apt-get", "dpkg-deb")
	kernel, err := vm.FetchGeneric(t.Context())
	must(t, err)
	testFilledFreePages(t, kernel, "page_poison=1", "\xaa")
}

func TestInitOnFree(t *testing.T) { testFilledFreePages(t, vm.Linux612, "init_on_free=1", "\x00") }

// These kernels rely on what their free pages hold, so there is nothing to drop
// from memory: the point is that the pages come back as they were.
func testFilledFreePages(t *testing.T, kernel vm.Kernel, arg, fill string) {
	t.Helper()
	l := newLab(t, vm.Guest{Kernel: kernel}, 1, arg)
	launch := l.launch(t, l.base, work(t))
	out := l.shipTrimmed(t, launch, 0)

	// A page in use would not be filled, so this checks every page of Free too.
	memory, filled := scan(t, launch), strings.Repeat(fill, pageSize)
	if memory.Bytes[memscan.Free] < 64<<20 {
		t.Fatalf("%d bytes are free: %s", memory.Bytes[memscan.Free], memory.Kept)
	}
	for _, dir := range []string{launch, out} {
		ram := open(t, dir, vm.MemoryFile)
		for _, r := range memory.Free {
			for off := r.Start; off < r.End; off += pageSize {
				if string(readPage(t, ram, off)) != filled {
					t.Fatalf("the free page at %#x in %s is not filled with %q", off, dir, fill)
				}
			}
		}
	}
	l.check(t, out, "dd if=/dev/zero of=/dev/null bs=64M count=1") // The kernel checks poison as it allocates.
}

// Each boot has another KASLR slide, and leaves the last kernel's image behind.
func TestRebooted(t *testing.T) {
	long(t)
	l := newLab(t, vm.Guest{}, 1)
	launch := l.launch(t, l.base, func(guest *vm.VM) {
		for range 2 {
			must(t, guest.Reboot(t.Context()))
		}
		vmtest.Run(t, guest, "rm -r /mnt/[0-9]; "+startChurn)
		work(t)(guest)
	})
	t.Logf("memory holds %d VMCOREINFO texts", len(textsIn(t, launch, "OSRELEASE=")))
	l.check(t, l.shipTrimmed(t, launch, 16<<20), "")
}

// The file's data is on the disk, and its blocks are allocated only in memory.
func TestUncommittedDirectWrite(t *testing.T) {
	const compare = "sync; echo 3 >/proc/sys/vm/drop_caches; cmp /tmp/direct /mnt/direct"
	l := newLab(t, vm.Guest{MountOptions: "commit=3600"}, 1)
	launch := l.launch(t, l.base, func(guest *vm.VM) {
		vmtest.Run(t, guest, deleteDownload)
		vmtest.Run(t, guest, "head -c 1048576 /dev/urandom >/tmp/direct; dd if=/tmp/direct of=/mnt/direct bs=64k oflag=direct")
	})
	l.check(t, l.shipTrimmed(t, launch, 16<<20), compare)

	t.Run("is lost when only the disk is believed", func(t *testing.T) {
		out, whole := vmtest.Copy(t, launch), l.options(launch)
		ship(t, compile.Options{Disk: whole.Disk, Base: whole.Base, AssumeSynced: true}, filepath.Join(out, vm.DiskFile))
		output, status, err := vmtest.Resume(t, l.config, out).Exec(t.Context(), compare)
		must(t, err)
		if status == 0 || !strings.Contains(output, "differ") {
			t.Errorf("the file survived, so this guest does not test what it should: %q", output)
		}
	})
}

// One guest for each kernel goes on from each moment to the next.
func TestSuspendedAtRandomMoments(t *testing.T) {
	for seed, kernel := range []vm.Kernel{vm.Linux612, vm.Linux61} {
		t.Run(string(kernel), func(t *testing.T) {
			moments := 10
			if kernel == vm.Linux61 {
				long(t)
			} else if !isLong() {
				moments = 1
			}
			l := newLab(t, vm.Guest{Kernel: kernel}, 2)
			launch := l.launch(t, l.base, work(t))
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			for i := range moments {
				// Steps make sure of progress on a busy host, and the delay picks the moment.
				steps, delay := 5+random.IntN(20), time.Duration(random.Int64N(int64(time.Second)))
				guest := vmtest.Resume(t, l.config, launch)
				ask(t, guest, fmt.Sprint("start ", steps))
				time.Sleep(delay)
				vmtest.Suspend(t, guest)
				t.Run(fmt.Sprint(i), func(t *testing.T) { l.check(t, l.shipTrimmed(t, launch, 1<<20), "") })
			}
		})
	}
}
