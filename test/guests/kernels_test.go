package guests

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/memscan"
)

func wantNothingFree(t *testing.T, memory *memscan.Memory, reason string) {
	t.Helper()
	if len(memory.Free) > 0 || !strings.Contains(memory.Kept, reason) {
		t.Errorf("%d ranges are free and the reason is %q, want none and %q", len(memory.Free), memory.Kept, reason)
	}
}

// The first kernel keeps to the upper half of RAM and the second to the lower
// half, so the first stays whole and calls free what the second is using.
func TestStaleKernelThatHoldsTogether(t *testing.T) {
	long(t)
	config, dir := vmtest.Create(t, vm.Guest{NoDisk: true})
	config.Memory = 512 << 20
	args := config.KernelArgs
	for i, half := range []string{"memmap=240M$16M", "mem=256M"} {
		config.KernelArgs = append(slices.Clone(args), half)
		vmtest.Suspend(t, vmtest.Boot(t, config, dir))
		if memory := scan(t, dir); i == 1 {
			wantNothingFree(t, memory, "2 kernels")
		} else if len(memory.Free) == 0 {
			t.Fatalf("the first kernel alone has nothing free: %s", memory.Kept)
		}
	}
}

func TestKernelThatHasShutDown(t *testing.T) {
	long(t)
	config, dir := vmtest.Create(t, vm.Guest{NoDisk: true})
	must(t, vmtest.Boot(t, config, dir).PowerOff(t.Context()))
	wantNothingFree(t, scan(t, dir), "shut down")
}

// Files in the guest hold its own VMCOREINFO, as it is and altered, that of its
// last boot, which had another KASLR slide, and that of another guest.
func TestCopiesOfVMCOREINFO(t *testing.T) {
	long(t)
	otherConfig, other := vmtest.Create(t, vm.Guest{Kernel: vm.Linux612, NoDisk: true})
	vmtest.Suspend(t, vmtest.Boot(t, otherConfig, other))
	config, dir := vmtest.Create(t, vm.Guest{NoDisk: true})
	vmtest.Suspend(t, vmtest.Boot(t, config, dir))

	lastBoot := textsIn(t, dir, "OSRELEASE=")[0]
	guest := vmtest.Resume(t, config, dir)
	must(t, guest.Reboot(t.Context()))
	vmtest.Suspend(t, guest)

	own := slices.DeleteFunc(textsIn(t, dir, "OSRELEASE="), func(text string) bool { return text == lastBoot })[0]
	guest = vmtest.Resume(t, config, dir)
	for i, text := range []string{
		own, own[:len(own)/2], lastBoot, textsIn(t, other, "OSRELEASE=")[0],
		strings.Replace(own, "OFFSET(page.private)=40", "OFFSET(page.private)=32", 1),
		strings.Replace(own, "LENGTH(zone.free_area)=11", "LENGTH(zone.free_area)=3", 1),
	} {
		vmtest.Run(t, guest, fmt.Sprintf("printf %%s '%s' >/tmp/%d", text, i))
	}
	vmtest.Suspend(t, guest)
	if n := len(textsIn(t, dir, "OSRELEASE=")); n < 7 {
		t.Fatalf("memory holds only %d texts", n)
	}
	if memory := scan(t, dir); memory.Kept != "" || memory.Bytes[memscan.Free] < 128<<20 {
		t.Errorf("%d bytes are free, kept: %q", memory.Bytes[memscan.Free], memory.Kept)
	}
}

func TestOwnersAndDeviceCache(t *testing.T) {
	for _, kernel := range []vm.Kernel{vm.Linux612, vm.Linux61} {
		t.Run(string(kernel), func(t *testing.T) {
			blockSize := "4096"
			if kernel == vm.Linux61 {
				long(t)
				blockSize = "1024"
			}
			config, dir := vmtest.Create(t, vm.Guest{Kernel: kernel, DiskSize: 64 << 20, MkfsArgs: []string{"-b", blockSize}})
			disk, err := os.ReadFile(filepath.Join(dir, vm.DiskFile))
			must(t, err)
			volume := disk[vm.PartitionOffset:]
			uuid := [16]byte(volume[1024+0x68:])
			clone := filepath.Join(dir, "clone")
			must(t, os.WriteFile(clone, volume, 0o644))
			config.Drives = []vm.Drive{{Path: clone}}

			// The superblock is also cached as a file, in tmpfs, as part of the whole disk
			// and at the start of a clone. A device's cache lasts while it is open.
			guest := vmtest.Boot(t, config, dir)
			vmtest.Run(t, guest, `sleep 999 </dev/vda 3</dev/vdb >/dev/null 2>&1 &
				head -c 2000000 /dev/vda >/dev/null; head -c 65536 /dev/vdb | tee /mnt/copy >/tmp/copy
				seq 100000 199999 >/mnt/numbers; sync
				echo only in the cache | dd of=/dev/vda1 bs=4096 seek=15000 conv=sync`)
			vmtest.Suspend(t, guest)
			memory := scan(t, dir)
			checkOwners(t, dir, memory)

			read, err := memory.ExtDevice(uuid)
			must(t, err)
			p := make([]byte, 17)
			if !read(p, 15000*pageSize) || string(p) != "only in the cache" {
				t.Errorf("a block that was written to the device reads as %q", p)
			}
			if !read(p[:16], 1024+0x68) || [16]byte(p) != uuid {
				t.Errorf("the cached UUID reads as %x", p[:16])
			}
			if read(p, 14000*pageSize) {
				t.Error("a block that was never touched is cached")
			}
			if _, err := memory.ExtDevice([16]byte{1}); err == nil {
				t.Error("an unknown UUID was found")
			}

			for _, step := range []struct{ command, want string }{
				{"mkdir /clone && mount -t ext4 /dev/vdb /clone", "2 filesystems"},
				{"umount /clone /mnt && head -c 65536 /dev/vdb >/dev/null", "no filesystem"},
			} {
				guest = vmtest.Resume(t, config, dir)
				vmtest.Run(t, guest, step.command)
				vmtest.Suspend(t, guest)
				if _, err := scan(t, dir).ExtDevice(uuid); err == nil || !strings.Contains(err.Error(), step.want) {
					t.Errorf("after `%s` the error is %v, want %q", step.command, err, step.want)
				}
			}
		})
	}
}

// checkOwners puts /mnt/numbers together from its pages, and looks for a process and a slab cache.
func checkOwners(t *testing.T, dir string, memory *memscan.Memory) {
	t.Helper()
	var want strings.Builder
	for n := 100000; n <= 199999; n++ {
		fmt.Fprintln(&want, n)
	}
	got := make([]byte, want.Len()+pageSize)
	owners := map[uint64]bool{}
	seen := map[memscan.Page]bool{}
	eachPage(t, open(t, dir, vm.MemoryFile), func(off int64, data []byte) {
		page := memory.Page(off)
		if page.Class == memscan.PageCache && page.Name == "numbers" {
			copy(got[page.Index*pageSize:], data)
			owners[page.Owner] = true
		}
		page.Owner, page.Index = 0, 0
		seen[page] = true
	})
	if len(owners) != 1 || string(got[:want.Len()]) != want.String() {
		t.Errorf("the pages of a file have %d owners, or do not add up to it", len(owners))
	}
	for _, page := range []memscan.Page{
		{Class: memscan.Anonymous, Name: "sleep"},
		{Class: memscan.Slab, Name: "kmalloc-512", ObjectSize: 512},
		{Class: memscan.PageArray, ObjectSize: 64},
	} {
		if !seen[page] {
			t.Errorf("no page is %+v", page)
		}
	}
}
