package main

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"ovc.example/ovc/internal/testimage"
)

func TestWrongBaseWithTheRightSizeAndTime(t *testing.T) {
	// The offsets are in data that the overlay uses, and in a hole that it does not.
	for _, name := range []string{"base.img", "base.mem"} {
		for _, off := range []int{100, 900 << 10} {
			compileSmallVM(t)
			info, err := os.Stat(name)
			if err != nil {
				t.Fatal(err)
			}
			content := readFile(t, name)
			content[off] ^= 1
			if err := os.Chtimes(testimage.WriteBytes(t, name, content), info.ModTime(), info.ModTime()); err != nil {
				t.Fatal(err)
			}
			before := listing(t, ".")
			ovc(t, withBase("synth", "launch.ovc", "-o", "vm")...).want(t, exitDamaged, "wrong base", name)
			ovc(t, withBase("verify", "launch.ovc")...).want(t, exitDamaged, "wrong base", name)
			wantListing(t, ".", before)
		}
	}
}

func TestMissingAndSwappedBases(t *testing.T) {
	compileSmallVM(t)
	ovc(t, "synth", "launch.ovc", "-o", "vm").want(t, exitDamaged, "base.img", "--base")
	ovc(t, "synth", "launch.ovc", "-o", "vm", "--base", "base.mem", "--base-memory", "base.img").want(t, exitDamaged, "base.mem is not the base disk")
}

// tinyOverlay returns an overlay with every part, small enough to damage in every way.
func tinyOverlay(t *testing.T) []byte {
	t.Helper()
	t.Chdir(t.TempDir())
	system := testimage.Text(1, 8192)
	testimage.WriteBytes(t, "base.img", system)
	testimage.WriteBytes(t, "launch.img", slices.Concat(system[:4096], []byte("an application"), system[:3000]))
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	return readFile(t, "launch.ovc")
}

func wantRefused(t *testing.T, damaged []byte) {
	t.Helper()
	ovcWithInput(t, bytes.NewReader(damaged), "synth", "-", "--base", "base.img", "-o", "out.img").want(t, exitDamaged, "standard input")
	ovcWithInput(t, bytes.NewReader(damaged), "verify", "-").want(t, exitDamaged)
	wantListing(t, ".", []string{"base.img", "launch.img", "launch.ovc"})
}

func TestEveryFlippedBitIsRefused(t *testing.T) {
	overlay := tinyOverlay(t)
	for bit := range len(overlay) * 8 {
		damaged := slices.Clone(overlay)
		damaged[bit/8] ^= 1 << (bit % 8)
		wantRefused(t, damaged)
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	overlay := tinyOverlay(t)
	for length := range overlay {
		wantRefused(t, overlay[:length])
	}
	wantRefused(t, append(overlay, 0))
	for _, length := range []int{3, 70, len(overlay) - 1} {
		ovc(t, "inspect", testimage.WriteBytes(t, "cut.ovc", overlay[:length])).want(t, exitDamaged, "cut.ovc")
	}
	ovc(t, "verify", "base.img").want(t, exitDamaged, "base.img", "not an overlay")
}
