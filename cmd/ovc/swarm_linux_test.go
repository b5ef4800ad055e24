package main

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestAMountReadsFromTheSwarm(t *testing.T) {
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	serveSwarmVM(t)
	seed, _ := startSeed(t, "launch.ovc")
	if err := os.Mkdir("vm", 0o755); err != nil {
		t.Fatal(err)
	}
	d := startDaemon(t, "mount", "gone.ovc", "vm", "--prefetch", "none", "--swarm", seed.Torrent, "--peer", seed.At)
	testimage.AssertEqual(t, "launch.img", "vm/launch.img")
	if stats := d.stop(t).Swarm; stats.FromOrigin != 0 || stats.FromPeers == 0 {
		t.Errorf("the bytes came as %+v", stats)
	}
}
