package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// pcRAM begins with a PC's interrupt vectors.
func pcRAM(size int) []byte {
	return slices.Concat(bytes.Repeat([]byte("\x53\xff\x00\xf0"), 256), testimage.Text(5, size-1024))
}

// wantWarning fails unless a command succeeded with one warning that has the words, or with none if they are "".
func wantWarning(t *testing.T, o outcome, words string) {
	t.Helper()
	if count := strings.Count(o.want(t, 0).stderr, "ovc: warning:"); count != min(len(words), 1) || !strings.Contains(o.stderr, words) {
		t.Errorf("want a warning with %q, got:\n%s", words, o.stderr)
	}
}

func TestMemoryContainers(t *testing.T) {
	smallVM(t)
	save := memfiletest.Libvirt(readFile(t, "launch.mem"))
	testimage.WriteBytes(t, "launch.save", save)
	testimage.WriteBytes(t, "base.core", memfiletest.ELF(readFile(t, "base.mem")))
	ovc(t, "inspect", "launch.save").want(t, 0, "Memory: libvirt", "RAM: 1.00 MiB", "zero page header")
	file, total := decoded[inspect.Result](t, ovc(t, "inspect", "launch.save", "--json")).Image, int64(0)
	for _, part := range file.Parts {
		total += part.Bytes
	}
	if total != int64(len(save)) || file.RAM != 1<<20 {
		t.Errorf("the file of %d bytes is described as %+v", len(save), file)
	}

	wantWarning(t, ovc(t, withBase("compile", "launch.img", "--memory", "launch.save")...).want(t, 0, "launch.save (libvirt)"), "")
	core := []string{"synth", "launch.ovc", "--base", "base.img", "--base-memory", "base.core", "-o", "out"}
	ovc(t, append(core, "--base-memory-format", "raw")...).want(t, 3, "base.core is not the base memory")
	ovc(t, append(core, "--base-memory-format", "qemu")...).want(t, 1, "not in qemu format")
	ovc(t, core...).want(t, 0)
	testimage.AssertEqual(t, "launch.save", "out/launch.save")

	testimage.WriteBytes(t, "packed.save", append(memfiletest.SaveHeader(1), "gzip"...))
	packed := []string{"compile", "launch.img", "--memory", "packed.save", "-f"}
	ovc(t, packed...).want(t, 1, "packed.save", "save_image_format", "--memory-format raw")
	ovc(t, append(packed, "--memory-format", "raw")...).want(t, 0)
	ovc(t, append(packed, "--memory-format", "vmem")...).want(t, 2, "firecracker-diff")
	testimage.WriteBytes(t, "packed.save", []byte("BZh91AY&SY"))
	ovc(t, packed...).want(t, 1, "bzip2 -dc", "--memory-format")
	ovc(t, "compile", "launch.img", "--memory-format", "raw").want(t, 2, "needs --memory")
}

func TestRawRAMInTheLibraryIsABaseForAContainer(t *testing.T) {
	smallVM(t)
	testimage.WriteBytes(t, "launch.save", memfiletest.QEMU(readFile(t, "launch.mem")))
	ovc(t, "library", "add", "base.img", "base.mem", "--library", "lib").want(t, 0)
	ovc(t, "compile", "launch.img", "--memory", "launch.save", "--library", "lib").want(t, 0, "base.mem (library)")
	ovc(t, "synth", "launch.ovc", "--library", "lib", "-o", "out").want(t, 0)
	testimage.AssertEqual(t, "launch.save", "out/launch.save")
}

func TestSwappedArguments(t *testing.T) {
	t.Chdir(t.TempDir())
	testimage.Write(t, "disk.img", 2<<20, nil)
	testenv.Run(t, "mkfs.ext2", "-q", "-b", "4096", "disk.img")
	testenv.RunInput(t, fmt.Appendf(nil, "write %s gone\nrm gone\n", testimage.WriteBytes(t, "gone", testimage.Noise(1, 64<<10))), "debugfs", "-w", "-f", "-", "disk.img")
	testimage.WriteBytes(t, "mem.img", pcRAM(2<<20))
	testimage.WriteBytes(t, "mem.save", memfiletest.Libvirt(pcRAM(64<<10)))
	for _, c := range []struct {
		args, warning string
		drops         bool
	}{
		{"disk.img --memory mem.img", "", true},
		{"mem.img --memory disk.img", "the disk and --memory seem to be swapped, so nothing was dropped", false},
		{"mem.save", "mem.save was given as the disk and looks like a guest's memory", false},
		{"disk.img --memory disk.img", "disk.img was given as --memory and looks like a disk", false},
		{"disk.img --memory mem.img --base mem.img --base-memory disk.img", "--base and --base-memory seem to be swapped", true},
	} {
		o := ovc(t, append(strings.Fields("compile "+c.args), "-f", "-o", "vm.ovc", "--json")...)
		if wantWarning(t, o, c.warning); (decoded[compile.Summary](t, o).Overlay.Sources.Dropped > 0) != c.drops {
			t.Errorf("%s: dropping is not %v", c.args, c.drops)
		}
	}

	ovc(t, "compile", "disk.img", "--memory", "mem.img", "--base", "disk.img", "--base-memory", "mem.img", "-f", "-o", "vm.ovc").want(t, 0)
	for _, memory := range []string{"mem.img", "mem.save"} { // of the disk's size, and of another
		ovc(t, "synth", "vm.ovc", "--base", memory, "--base-memory", "disk.img", "-o", "out").want(t, 3, "seem to be swapped")
	}
}

func TestAnUnrelatedBase(t *testing.T) {
	t.Chdir(t.TempDir())
	base, other := testimage.Noise(1, 4<<20), testimage.Noise(2, 4<<20)
	testimage.Write(t, "base.img", 8<<20, map[int64][]byte{0: base})
	for _, c := range []struct {
		launch  []byte
		warning string
	}{
		{slices.Concat(other, make([]byte, 4<<20)), "base.img seems unrelated to launch.img"},
		{slices.Concat(base[:128<<10], other), ""},
		{slices.Concat(other, base[:128<<10]), ""},
		{slices.Concat(other, base[77:128<<10]), ""},
		{other[:1<<20], ""},
	} {
		testimage.WriteBytes(t, "launch.img", c.launch)
		wantWarning(t, ovc(t, "compile", "launch.img", "--base", "base.img", "-f"), c.warning)
	}
}

func TestADiffThatWasNotNamedOne(t *testing.T) {
	smallVM(t)
	testimage.WriteBytes(t, "base.mem", pcRAM(1<<20))
	testimage.Write(t, "launch.mem", 1<<20, map[int64][]byte{512 << 10: testimage.Text(6, 8<<10)})
	args := withBase("compile", "launch.img", "--memory", "launch.mem", "-f")
	wantWarning(t, ovc(t, args...), "--memory-format firecracker-diff")
	wantWarning(t, ovc(t, append(args, "--memory-format", "firecracker-diff")...), "")
}
