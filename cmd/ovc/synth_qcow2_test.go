package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantQcow2 has QEMU check a file, compare it with a raw one, and then write to it.
func wantQcow2(t *testing.T, path, raw string) {
	t.Helper()
	path = "./" + path
	testenv.Run(t, "qemu-img", "check", path)
	testenv.Run(t, "qemu-img", "compare", "-f", "qcow2", "-F", "raw", path, raw)
	testenv.Run(t, "qemu-io", "-f", "qcow2", "-c", "write -P 7 1000 300k", "-c", "read -P 7 1000 300k", path)
	testenv.Run(t, "qemu-img", "check", path)
}

func asQcow2(args ...string) []string { return append(args, "--output-format", "qcow2") }

func TestSynthWritesDisksAsQcow2(t *testing.T) {
	compileSmallVM(t)
	for _, c := range []struct{ out, flag, backing string }{
		{"plain", "--quiet", ""}, {"thin", "--backing", "../base.img"}, {"thin", "--backing", "../base.img"}, {".", "--backing", "base.img"},
	} {
		args := withBase(asQcow2("synth", "-", "-o", c.out, c.flag, "--json", "--force")...)
		if c.out == "." {
			args = append(args, "--image", "launch.img")
		}
		disk := decoded[synth.Result](t, ovcWithInput(t, bytes.NewReader(readFile(t, "launch.ovc")), args...)).Images[0]
		if disk.Path != filepath.Join(c.out, "launch.qcow2") || disk.Format != "qcow2" || disk.Backing != c.backing {
			t.Fatalf("%v gives %+v", args, disk)
		}
		if stored := bytes.Contains(readFile(t, disk.Path), readFile(t, "base.img")[:4096]); stored != (c.backing == "") {
			t.Errorf("%v: the base's data is stored: %v", args, stored)
		}
		wantQcow2(t, disk.Path, "launch.img")
	}
	wantListing(t, "thin", []string{"launch.mem", "launch.qcow2", "state.bin"})
	testimage.AssertEqual(t, "launch.mem", "thin/launch.mem")
	testimage.AssertEqual(t, "state.bin", "thin/state.bin")
}

func TestBackingNamesWorkFromTheOutput(t *testing.T) {
	smallVM(t)
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	noError(t, errors.Join(os.MkdirAll("deep/er", 0o777), os.Symlink("deep/er", "link"), os.Link("base.img", "nbd:é b.img"),
		os.WriteFile("deep/er/old", nil, 0o666), os.Symlink("deep/er/old", "alias")))
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-b", "base.img", "-F", "raw", "middle.qcow2")
	for _, c := range []struct{ base, out, said string }{
		{"base.img", "link/a.qcow2", "backed by ../../base.img"},
		{"link/../../base.img", "b.qcow2", "backed by base.img"},
		{"./nbd:é b.img", "c.qcow2", "backed by ./nbd:é b.img"},
		{"middle.qcow2", "deep/d.qcow2", "backed by ../middle.qcow2"},
		{"base.img", "link/../e.qcow2", "backed by ../base.img"},
		{"base.img", "alias", "backed by /"},
	} {
		ovc(t, asQcow2("synth", "launch.ovc", "--base", c.base, "--backing", "-f", "-o", c.out)...).want(t, 0, c.said)
		wantQcow2(t, c.out, "launch.img")
	}
	if info := testenv.Run(t, "qemu-img", "info", "deep/d.qcow2"); !strings.Contains(info, "backing file format: qcow2") {
		t.Error(info)
	}
}

func TestBackingNeedsABaseFile(t *testing.T) {
	smallVM(t)
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	ovc(t, "compile", "base.img", "--exact").want(t, 0)
	ovc(t, "library", "add", "base.img", "--library", "library").want(t, 0)
	testenv.Run(t, "gzip", "-k", "base.img")
	before := listing(t, ".")
	backed := func(args ...string) outcome {
		return ovc(t, asQcow2(append([]string{"synth", "--backing", "-o", "out"}, args...)...)...)
	}
	backed("base.ovc").want(t, exitFailed, "no base disk")
	backed("launch.ovc", "--base", "base.ovc").want(t, exitFailed, "is an overlay", "--backing")
	backed("launch.ovc", "--library", "library").want(t, exitFailed, "library", "--base")
	backed("launch.ovc", "--base", "base.img.gz").want(t, exitFailed, "base.img.gz is not a plain")
	backed("launch.ovc", "--base", "launch.img").want(t, exitDamaged, "wrong base")
	ovc(t, "synth", "launch.ovc", "--backing", "-o", "out").want(t, exitUsage, "--output-format qcow2")
	ovc(t, "synth", "launch.ovc", "--output-format", "vdi", "-o", "out").want(t, exitUsage, "raw or qcow2")
	wantListing(t, ".", before)
}

func TestQcow2OfASnapshot(t *testing.T) {
	smallVM(t)
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	device, err := synth.Open(t.Context(), "launch.ovc", synth.DeviceOptions{Options: synth.Options{Base: "base.img"}, Instance: "vm"})
	noError(t, err)
	written := testimage.Noise(9, 70_000)
	_, err = device.Images()[0].WriteAt(written, 3<<20+5)
	noError(t, errors.Join(err, device.Images()[0].Zero(0, 128<<10), device.Close()))
	want := readFile(t, "launch.img")
	copy(want[3<<20+5:], written)
	clear(want[:128<<10])
	testimage.WriteBytes(t, "want.img", want)

	ovc(t, "commit", "vm", "--base", "base.img", "--no-cache", "-o", "later.ovc").want(t, 0)
	ovc(t, asQcow2("synth", "later.ovc", "--base", "base.img", "--backing", "-o", "later.qcow2")...).want(t, 0, "backed by base.img")
	wantQcow2(t, "later.qcow2", "want.img")
}

func TestQcow2OfATerabyteWithAPartialSector(t *testing.T) {
	t.Chdir(t.TempDir())
	const size = 1<<40 + 100
	kept := testimage.Noise(1, 1<<20)
	testimage.Write(t, "base.img", size, map[int64][]byte{0: kept, 300 << 30: kept})
	testimage.Write(t, "launch.img", size, map[int64][]byte{0: kept, size - 5000: testimage.Noise(2, 5000)})
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	ovc(t, asQcow2("synth", "launch.ovc", "--base", "base.img", "--backing", "-o", "out")...).want(t, 0, "from 1099511627876 to 1099511628288 bytes")
	// The header, L1, three tables of L2, two clusters of data and two of reference counts.
	if size := len(readFile(t, "out")); size != 9<<16 {
		t.Errorf("the file has %d bytes", size)
	}
	wantQcow2(t, "out", "launch.img")
}

func TestQcow2NamesDoNotCollide(t *testing.T) {
	smallVM(t)
	testimage.WriteBytes(t, "Launch.qcow2", []byte("an attachment"))
	ovc(t, "compile", "launch.img", "--attach", "Launch.qcow2").want(t, 0)
	ovc(t, asQcow2("synth", "launch.ovc", "-o", "out")...).want(t, 0)
	wantListing(t, "out", []string{"Launch.qcow2", "launch.qcow2.qcow2"})
}

func TestQcow2IsReadBackBeforeItIsNamed(t *testing.T) {
	compileSmallVM(t)
	noError(t, os.Mkdir("out", 0o777))
	opts := synth.WriteOptions{Options: synth.Options{Base: "base.img", BaseMemory: "base.mem"}, Format: "qcow2", Image: "launch.img"}
	opts.Progress = func(stage string, done, _ int64) {
		if stage == "checking" && done == 0 {
			path := filepath.Join("out", listing(t, "out")[0])
			data := readFile(t, path)
			data[2<<16]++
			testimage.WriteBytes(t, path, data)
		}
	}
	_, err := synth.Write(t.Context(), bytes.NewReader(readFile(t, "launch.ovc")), "out", opts)
	if err == nil || !strings.Contains(err.Error(), "does not read back") {
		t.Fatalf("got %v", err)
	}
	wantListing(t, "out", nil)
}

func TestSynthWritesOneChosenImage(t *testing.T) {
	compileSmallVM(t)
	ovc(t, withBase("synth", "launch.ovc", "--image", "launch.mem", "-o", "ram")...).want(t, 0, "Wrote ram")
	testimage.AssertEqual(t, "launch.mem", "ram")
	ovc(t, withBase("synth", "launch.ovc", "--image", "other", "-o", "x")...).want(t, exitFailed, "launch.img, launch.mem, state.bin")
	ovc(t, withBase(asQcow2("synth", "launch.ovc", "--image", "state.bin", "-o", "x")...)...).want(t, exitFailed, "only a disk")
}
