package compile_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	made "ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

func compiled(t *testing.T, opts compile.Options) *compile.Summary {
	t.Helper()
	opts.Force = true
	summary, err := compile.Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

func wantFailure(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestAnAttachedGuestKeepsAMountedDisk(t *testing.T) {
	t.Chdir(t.TempDir())
	disk := testimage.Write(t, "disk.img", 16*mib, nil)
	testenv.Run(t, "mkfs.ext4", "-q", "-b", "4096", disk)
	testenv.Run(t, "debugfs", "-w", "-R", "feature needs_recovery", disk) // as a mount sets it
	ram := testimage.Noise(1, 2*page)
	state := testimage.WriteBytes(t, "state", made.QEMU(ram))
	testenv.Run(t, "sh", "-c", "gzip -k state && xz -0 -k state && zstd -q state && bzip2 -k state && lz4 -q state state.lz4 && tar -cf state.tar state")
	finding := func(attachment string, synced bool) compile.Finding {
		return compiled(t, compile.Options{Disk: disk, Attachments: []string{attachment}, AssumeSynced: synced}).Findings[0]
	}
	for _, attachment := range []string{
		state, "state.gz", "state.xz", "state.zst", "state.bz2", "state.lz4", "state.tar",
		testimage.WriteBytes(t, "core", made.ELF(ram)),
		testimage.WriteBytes(t, "vmstate", []byte("\x00\x00\x64\x86\x84\x19\x10\x07")),
		testimage.WriteBytes(t, "bios.ram", []byte("\x53\xff\x00\xf0\x53\xff\x00\xf0")),
		testimage.Write(t, "uefi.ram", 16*mib, nil),
	} {
		if f := finding(attachment, false); f.Free > 0 || !strings.Contains(f.Kept, "attachment "+attachment+" may hold a running guest") {
			t.Errorf("with %s the finding is %+v", attachment, f)
		}
	}
	for _, f := range []compile.Finding{finding(testimage.WriteBytes(t, "vm.xml", []byte("<domain/>")), false), finding("state.gz", true)} {
		if f.Free == 0 || f.Kept != "" {
			t.Errorf("with no doubt the finding is %+v", f)
		}
	}
}

func TestMemoryThatImitatesADiskComesBackWhole(t *testing.T) {
	base, launch, _ := guestRAM()
	opts := withMemory(t, base, launch)
	for _, path := range []string{opts.Memory, opts.BaseMemory} {
		testenv.Run(t, "qemu-img", "convert", "-f", "raw", "-O", "vpc", "-o", "subformat=fixed,force_size=on", path, path+".vhd")
	}
	opts.Memory, opts.BaseMemory = opts.Memory+".vhd", opts.BaseMemory+".vhd"
	summary, outputs := rebuild(t, opts)
	if want := fileContent(t, opts.Memory); !bytes.Equal(fileContent(t, outputs[1].Path), want) || summary.Overlay.Bases[1].Size != int64(len(want)) {
		t.Error("the footer was cut from the memory or from its base")
	}
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-b", opts.Base, "-F", "raw", opts.Memory)
	_, err := compile.Run(t.Context(), opts)
	wantFailure(t, err, "--memory-format raw")
}

func TestAStreamCutInItsDeviceStateComesBackAsItWas(t *testing.T) {
	base, launch, _ := guestRAM()
	stream := made.QEMU(launch)
	roundTrip(t, withMemory(t, base, stream[:len(stream)-10]))
}

func TestOnlyTheParentIsAnOverlayOfBaseMemory(t *testing.T) {
	base, launch, _ := guestRAM()
	opts := withMemory(t, base, launch)
	t.Chdir(t.TempDir())
	compiled(t, compile.Options{Disk: opts.Base, Memory: opts.BaseMemory, Exact: true, Output: "base.ovc"})
	compiled(t, compile.Options{Disk: opts.Disk, Memory: opts.BaseMemory, Exact: true, Output: "other.ovc"})
	testimage.WriteBytes(t, "copy.ovc", fileContent(t, "base.ovc"))
	child := compile.Options{Disk: opts.Disk, Memory: opts.Memory, Base: "base.ovc", Output: "child.ovc", Force: true}
	want := fileContent(t, compiled(t, child).Output)
	for _, child.BaseMemory = range []string{"base.ovc", "./base.ovc", "copy.ovc"} {
		if !bytes.Equal(fileContent(t, compiled(t, child).Output), want) {
			t.Errorf("%s gives another overlay", child.BaseMemory)
		}
		wantMemory(t, "child.ovc", synth.Options{Base: child.Base, BaseMemory: child.BaseMemory}, launch)
	}
	for _, bases := range [][2]string{{"base.ovc", "other.ovc"}, {opts.Base, "base.ovc"}, {"", "base.ovc"}} {
		child.Base, child.BaseMemory = bases[0], bases[1]
		_, err := compile.Run(t.Context(), child)
		wantFailure(t, err, bases[1]+" is an overlay")
	}
}

func TestAChildThatCouldNotBeOpenedIsNotWritten(t *testing.T) {
	base, launch, _ := guestRAM()
	opts := pair(t, base, launch)
	t.Chdir(t.TempDir())
	opts.Base, opts.Output = compiled(t, compile.Options{Disk: opts.Base, Exact: true, Output: "base.ovc"}).Output, "child.ovc"
	compiled(t, opts)
	total := 0
	for _, path := range []string{"base.ovc", "child.ovc"} {
		index, err := format.Read(bytes.NewReader(fileContent(t, path)), "")
		if err != nil {
			t.Fatal(err)
		}
		total += len(index.Images[0].Map)
	}
	defer func(limit int) { chain.MaxExtents = limit }(chain.MaxExtents)
	chain.MaxExtents = total
	compiled(t, opts)
	device, err := synth.Open(t.Context(), "child.ovc", synth.DeviceOptions{Instance: "vm"})
	if err != nil {
		t.Fatal(err)
	}
	device.Close()

	_, commitErr := compile.Commit(t.Context(), "vm", "over.ovc", compile.CommitOptions{})
	chain.MaxExtents, opts.Output = total-1, "over.ovc"
	_, compileErr := compile.Run(t.Context(), opts)
	_, reorderErr := compile.Reorder(t.Context(), bytes.NewReader(fileContent(t, "child.ovc")), "over.ovc", compile.ReorderOptions{Options: synth.Options{Location: "child.ovc"}})
	for _, err := range []error{commitErr, compileErr, reorderErr} {
		wantFailure(t, err, "over.ovc was not written: the maps of a chain")
	}
	if _, err := os.Stat("over.ovc"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the overlay is there: %v", err)
	}
}

func TestAnImageOverTheFormatsLimitIsRefusedByName(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, size := range map[string]int64{"largest": 1 << 50, "over": 1<<50 + 512} {
		testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-o", "cluster_size=2M", name, fmt.Sprint(size))
	}
	compiled(t, compile.Options{Disk: "largest"})
	for _, opts := range []compile.Options{{Disk: "over"}, {Disk: "largest", Base: "over", Force: true}} {
		_, err := compile.Run(t.Context(), opts)
		wantFailure(t, err, "over is larger than the 1 PiB")
	}
}
