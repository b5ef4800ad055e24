package demo

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
)

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// checkDisk has the real tools check a disk and extract its files.
func checkDisk(t *testing.T, disk string, want files) {
	t.Helper()
	if out := testenv.Run(t, "sfdisk", "--verify", disk); !strings.Contains(out, "No errors detected") {
		t.Errorf("sfdisk: %s", out)
	}
	extent := fmt.Sprint(volumeStart/sectorSize, volumeSize/sectorSize)
	if out := testenv.Run(t, "sfdisk", "--list", "-o", "Start,Sectors", disk); !strings.Contains(strings.Join(strings.Fields(out), " "), extent) {
		t.Errorf("no partition has the extent %s: %s", extent, out)
	}
	volume := fmt.Sprintf("%s?offset=%d", disk, volumeStart)
	if out := testenv.Run(t, "e2fsck", "-fn", volume); strings.Contains(out, "? no") {
		t.Errorf("e2fsck: %s", out)
	}
	dir := t.TempDir()
	testenv.Run(t, "debugfs", "-R", "rdump / "+dir, volume)
	for name, content := range want {
		if !bytes.Equal(readFile(t, filepath.Join(dir, name)), content) {
			t.Errorf("%s in %s has the wrong content", name, disk)
		}
	}
	var allocatedKiB int
	if _, err := fmt.Sscan(testenv.Run(t, "du", "-k", disk), &allocatedKiB); err != nil || allocatedKiB > 48*kib {
		t.Errorf("%s takes up %d KiB (%v)", disk, allocatedKiB, err)
	}
}

func TestBuild(t *testing.T) {
	base, launch, err := Build(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	g := newGenerator()
	want := systemFiles(g)
	checkDisk(t, base, want)
	maps.Copy(want, applicationFiles(g, want))
	checkDisk(t, launch, want)

	at := bytes.Index(readFile(t, launch), g.noise(downloadSize))
	if at < 0 {
		t.Fatal("the download is not on the launch disk")
	}
	const blocks = downloadSize / blockSize
	out := testenv.Run(t, "debugfs", "-R", fmt.Sprint("testb ", (at-volumeStart)/blockSize, blocks),
		fmt.Sprintf("%s?offset=%d", launch, volumeStart))
	if free := strings.Count(out, "not in use"); free != blocks {
		t.Errorf("%d of the download's %d blocks are free", free, blocks)
	}
}

func TestBuildOverwritesNothing(t *testing.T) {
	dir := t.TempDir()
	mine := filepath.Join(dir, "launch.img")
	if err := os.WriteFile(mine, []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, _, err := Build(dir); !errors.Is(err, os.ErrExist) {
		t.Errorf("got %v", err)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) != 1 || string(readFile(t, mine)) != "mine" {
		t.Errorf("the folder holds %v (%v)", left, err)
	}
}

func TestContentCompressesLikeRealFiles(t *testing.T) {
	g := newGenerator()
	for name, content := range (files{"program": g.program(mib), "prose": g.prose(mib), "records": g.records(mib)}) {
		var packed bytes.Buffer
		w, err := flate.NewWriter(&packed, flate.DefaultCompression)
		if err == nil {
			_, err = w.Write(content)
		}
		if err := errors.Join(err, w.Close()); err != nil {
			t.Fatal(err)
		}
		if ratio := float64(len(content)) / float64(packed.Len()); ratio < 2 || ratio > 6 {
			t.Errorf("%s shrinks %.1f times", name, ratio)
		}
	}
}
