package main

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestCloneServeKillCommitFlatten(t *testing.T) {
	compileSmallVM(t)
	ovc(t, "clone", "launch.ovc", "vm1").want(t, 0, "Made vm1")
	d := startDaemon(t, "serve", "vm1", "--socket", "nbd.sock")
	ovc(t, withBase("serve", "vm1", "--socket", "other.sock", "--no-cache")...).want(t, exitFailed, "another process")
	for _, target := range []string{d.At, "launch.img"} {
		testenv.Run(t, "qemu-io", "-f", "raw", "-c", "write -P 7 1000 70000", "-c", "write -z 1M 8k", "-c", "flush", target)
	}
	ovc(t, "inspect", "vm1").want(t, 0, "Instance: 68.4 KiB written", "launch.ovc")
	if err := d.cmd.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = d.cmd.Wait()

	commit := withBase("commit", "vm1", "--cache", "cache")
	ovc(t, append(commit, "-o", "monday.ovc")...).want(t, 0, "Wrote monday.ovc", "(parent)")
	ovc(t, append(commit, "-o", "monday.ovc")...).want(t, exitFailed, "already exists")
	for _, input := range []string{"launch.ovc", "base.img", "vm1/journal"} {
		ovc(t, append(commit, "-o", input, "--force")...).want(t, exitFailed, "is an input")
	}
	ovc(t, "commit", ".", "-o", "x.ovc", "--no-cache").want(t, exitFailed, "not an instance")
	wantExport(t, startDaemon(t, "serve", "monday.ovc", "--socket", "monday.sock").At, "launch.img")
	ovc(t, withBase("flatten", "monday.ovc", "-o", "flat.ovc")...).want(t, 0)

	if lineage := decoded[inspect.Result](t, ovc(t, "inspect", "monday.ovc", "--json")).Lineage; len(lineage) != 1 || lineage[0].Digest != d.Digest || lineage[0].Missing {
		t.Errorf("the lineage is %+v", lineage)
	}
	if err := os.Remove("launch.ovc"); err != nil {
		t.Fatal(err)
	}
	ovc(t, "inspect", "monday.ovc").want(t, 0, "missing", d.Digest)
	ovc(t, withBase("synth", "monday.ovc", "-o", "out")...).want(t, exitDamaged, "launch.ovc", d.Digest, "--parent")
	ovc(t, withBase("synth", "flat.ovc", "-o", "out")...).want(t, 0)
	for _, name := range d.Images {
		testimage.AssertEqual(t, name, "out/"+name)
	}
}

func TestCommitOfAMountHasWhatWasWrittenToAMapping(t *testing.T) {
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	compileSmallVM(t)
	if err := os.Mkdir("vm", 0o755); err != nil {
		t.Fatal(err)
	}
	startDaemon(t, "mount", "launch.ovc", "vm", "--instance", "vm1")
	file, err := os.OpenFile("vm/launch.mem", os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	memory, err := unix.Mmap(int(file.Fd()), 0, 1<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(memory) }()
	copy(memory[130<<10:], "the guest's own")

	if said := ovc(t, withBase("commit", "vm1", "--no-cache", "-o", "stale.ovc")...).want(t, 0).stderr; !strings.Contains(said, "state.bin has not") {
		t.Errorf("old device state gets no warning: %q", said)
	}
	testimage.WriteBytes(t, "state.bin", []byte("other, longer devices"))
	testimage.WriteBytes(t, "extra.xml", []byte("<domain/>"))
	ovc(t, withBase("commit", "vm1", "--no-cache", "-o", "s.ovc", "--attach", "launch.mem")...).want(t, exitFailed, "rename it")
	if said := ovc(t, withBase("commit", "vm1", "--no-cache", "-o", "s.ovc", "--attach", "state.bin", "--attach", "extra.xml")...).want(t, 0).stderr; said != "" {
		t.Errorf("ovc said %q", said)
	}
	ovc(t, withBase("synth", "s.ovc", "-o", "out")...).want(t, 0)
	if !bytes.Equal(readFile(t, "out/launch.mem"), memory) {
		t.Error("the snapshot's memory is not the guest's")
	}
	testimage.AssertEqual(t, "state.bin", "out/state.bin")
	testimage.AssertEqual(t, "extra.xml", "out/extra.xml")
}
