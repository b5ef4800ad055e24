package main

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestMountKeepsWritesAndUnmountsOnASignal(t *testing.T) {
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	web := serveSmallVM(t)
	if err := os.Mkdir("vm", 0o755); err != nil {
		t.Fatal(err)
	}
	d := startDaemon(t, "mount", web.URL, "vm", "--instance", "vm1")
	wantListing(t, "vm", slices.Sorted(slices.Values(d.Images)))
	for _, name := range d.Images {
		testimage.AssertEqual(t, name, "vm/"+name)
	}
	testenv.RunInput(t, []byte("DEV"), "dd", "of=vm/state.bin", "conv=notrunc")
	d.stop(t)
	wantListing(t, "vm", nil)

	startDaemon(t, "mount", "launch.ovc", "vm", "--instance", "vm1", "--read-only")
	if got := readFile(t, "vm/state.bin"); !bytes.Equal(got, []byte("DEVices")) {
		t.Errorf("after a restart, the file holds %q", got)
	}
	if _, err := os.OpenFile("vm/state.bin", os.O_WRONLY, 0); err == nil {
		t.Error("a read-only file opens for writing")
	}
}
