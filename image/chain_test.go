package image_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testimage"
)

// overlayOn makes an empty image of 1 MiB, without looking at its backing file.
func overlayOn(t *testing.T, path, backing, format string) {
	t.Helper()
	qemuImg(t, "create", "-f", "qcow2", "-u", "-b", backing, "-F", format, path, "1M")
}

// enterFolder moves to a new folder that holds vm/sub, and returns its real path.
func enterFolder(t *testing.T) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	t.Chdir(dir)
	must(t, os.MkdirAll("vm/sub", 0o700))
	return dir
}

func TestBackingWithinTheFolder(t *testing.T) {
	dir := enterFolder(t)
	want := testimage.Noise(6, mib)
	base := writeFile(t, dir, "vm/base", want)
	overlayOn(t, "vm/sub/middle", "../base", "raw")
	overlayOn(t, "vm/top", "sub/middle", "qcow2")
	must(t, os.Symlink("vm", "link"))
	middle := filepath.Join(dir, "vm/sub/middle")
	for _, path := range []string{"vm/top", "link/top", filepath.Join(dir, "link/top")} {
		f := open(t, path, image.Options{})
		wantContent(t, f, want)
		if f.Format() != "qcow2" || f.Backing() != middle || !slices.Equal(f.Paths(), []string{path, middle, base}) {
			t.Errorf("format %q, backing %q, paths %q", f.Format(), f.Backing(), f.Paths())
		}
	}
}

func TestBackingOutsideNeedsTheFlag(t *testing.T) {
	dir := enterFolder(t)
	want := testimage.Noise(7, mib)
	must(t, os.Mkdir("vm-other", 0o700))
	outside := writeFile(t, dir, "vm-other/base", want)
	must(t, os.Symlink(outside, "vm/file-link"))
	must(t, os.Symlink("../vm-other", "vm/folder-link"))
	overlayOn(t, "vm/middle", outside, "raw")
	for _, c := range [][2]string{
		{outside, "raw"},
		{"../vm-other/base", "raw"},
		{"file-link", "raw"},
		{"folder-link/base", "raw"},
		{"folder-link/../vm-other/base", "raw"},
		{"middle", "qcow2"},
	} {
		overlayOn(t, "vm/top", c[0], c[1])
		wantRefusal(t, "vm/top", image.Options{}, outside, "--allow-outside-backing")
		wantContent(t, open(t, "vm/top", image.Options{AllowOutsideBacking: true}), want)
	}
}

func TestRecordedBackingFormatWins(t *testing.T) {
	enterFolder(t)
	// A guest can write a qcow2 header into its raw disk.
	overlayOn(t, "base", "elsewhere", "raw")
	must(t, os.Truncate("base", mib))
	want, err := os.ReadFile("base")
	must(t, err)
	overlayOn(t, "top", "base", "raw")
	wantContent(t, open(t, "top", image.Options{}), want)

	overlayOn(t, "top", "base", "qed")
	wantRefusal(t, "top", image.Options{}, `"qed"`, "qemu-img convert")
}

func TestUnrecordedBackingFormatIsGuessed(t *testing.T) {
	enterFolder(t)
	want := testimage.Noise(8, mib)
	qemuImg(t, "convert", "-O", "qcow2", writeFile(t, ".", "raw", want), "base")
	qemuImg(t, "create", "-f", "qcow2", "-o", "compat=0.10", "-b", "base", "-F", "raw", "top", "1M")
	patch(t, "top", 72, make([]byte, 8)) // ends the header extensions before the first
	wantContent(t, open(t, "top", image.Options{}), want)
}

func TestBrokenChains(t *testing.T) {
	enterFolder(t)
	overlayOn(t, "a", "b", "qcow2")
	wantRefusal(t, "a", image.Options{}, "backing file b", "does not exist", "qemu-img rebase")
	overlayOn(t, "b", "a", "qcow2")
	wantRefusal(t, "a", image.Options{}, "loop")
	overlayOn(t, "c", "vm", "raw")
	wantRefusal(t, "c", image.Options{}, "is a folder")
}

func TestChainDepthIsBounded(t *testing.T) {
	enterFolder(t)
	qemuImg(t, "create", "-f", "qcow2", "000", "1M")
	qemuImg(t, "create", "-f", "qcow2", "-o", "cluster_size=512", "-b", "000", "-F", "qcow2", "001")
	template, err := os.ReadFile("001")
	must(t, err)
	name := template[binary.BigEndian.Uint64(template[8:]):]
	for depth := 2; depth <= 129; depth++ {
		copy(name, fmt.Sprintf("%03d", depth-1))
		writeFile(t, ".", fmt.Sprintf("%03d", depth), template)
	}
	wantContent(t, open(t, "128", image.Options{}), make([]byte, mib))
	wantRefusal(t, "129", image.Options{}, "more than 128 backing files")
}
