package image_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testimage"
)

func descriptor(t *testing.T, lines ...string) string {
	t.Helper()
	text := "# Disk DescriptorFile\r\nversion=1\r\nCID=1\r\nparentCID=ffffffff\r\ncreateType=\"monolithicFlat\"\r\n"
	return writeFile(t, "vm", "disk", []byte(text+strings.Join(lines, "\r\n")+"\r\n"))
}

func TestDescriptorOfMixedExtents(t *testing.T) {
	dir := enterFolder(t)
	flat, sparse := testimage.Noise(1, 64*kib), testimage.Noise(2, 128*kib)
	writeFile(t, "vm", "flat é", flat)
	qemuImg(t, "convert", "-O", "vmdk", writeFile(t, ".", "raw", sparse), "vm/sub/sparse")
	known := []string{`RW 3 FLAT "flat é" 5`, `RW 256 SPARSE "sub/sparse"`, `RW 128 VMFS "./flat é"`}
	wantAsQemu(t, descriptor(t, known...), "vmdk")

	// qemu-img misreads what follows a partial grain, and leaves out the last two kinds of line.
	sparse, known[1] = sparse[:140*512], `RW 140 SPARSE "sub/sparse"`
	qemuImg(t, "convert", "-O", "vmdk", writeFile(t, ".", "raw", sparse), "vm/sub/sparse")
	f := open(t, descriptor(t, append(known, "RW 2048 ZERO", `RDONLY 1 FLAT "flat é" 1`)...), image.Options{})
	wantContent(t, f, slices.Concat(flat[5*512:8*512], sparse, flat, make([]byte, mib), flat[512:1024]))
	paths := []string{"vm/disk", filepath.Join(dir, "vm/flat é"), filepath.Join(dir, "vm/sub/sparse")}
	if !slices.Equal(f.Paths(), paths) || f.Backing() != "" || dataOf(t, f).Bytes() > 140*kib {
		t.Errorf("paths %q, backing %q, data %v", f.Paths(), f.Backing(), dataOf(t, f))
	}

	for line, says := range map[string]string{
		`RW 129 FLAT "flat é" 0`:                "cut short",
		`RW 1 FLAT "absent" 0`:                  "does not exist",
		`RW 1 FLAT "disk" 0`:                    "the image itself",
		`RW 1 FLAT`:                             "unusable name",
		`RW 1 FLAT "flat`:                       "line 7",
		`RW 1 SPARSE "flat é"`:                  "sparse extent",
		known[1]:                                "listed twice",
		`RW 1 SESPARSE "flat é"`:                "qemu-img convert",
		`NOACCESS 1 FLAT "flat é" 0`:            "no access",
		`RW 99999999999999999999999 ZERO`:       "64 TiB",
		`RW 137438953472 ZERO`:                  "64 TiB",
		`encryption.keySafe = "vmware:key"`:     "encrypted",
		strings.Repeat("RW 1 ZERO\n", 4096):     "4096 extents",
		strings.Repeat("# a comment\n", 100000): "1 MiB",
	} {
		wantRefusal(t, descriptor(t, known[1], line), image.Options{}, says)
	}
}

func TestExtentsOutsideNeedTheFlag(t *testing.T) {
	dir := enterFolder(t)
	want := testimage.Noise(3, 512)
	outside := writeFile(t, dir, "outside", want)
	must(t, os.Symlink(outside, "vm/link"))
	for _, name := range []string{outside, "../outside", "link"} {
		path := descriptor(t, fmt.Sprintf(`RW 1 FLAT "%s" 0`, name))
		wantRefusal(t, path, image.Options{}, "its extent "+outside, "--allow-outside-backing")
		wantContent(t, open(t, path, image.Options{AllowOutsideBacking: true}), want)
	}
}

func TestTruncatedDescriptorIsAnError(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "vmdk", "-o", "subformat=twoGbMaxExtentFlat", "disk", "5G")
	text := contentOf(t, "disk")
	settings := bytes.Index(text, []byte("ddb."))
	if settings < 0 {
		t.Fatalf("the descriptor has no settings: %s", text)
	}
	for cut := range settings + 1 {
		wantRefusal(t, writeFile(t, ".", "cut", text[:cut]), image.Options{Format: "vmdk"})
	}
}

// TestStreamWithFooter ends a stream as VMware does, which qemu-img reads and does not write.
func TestStreamWithFooter(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "convert", "-O", "vmdk", "-o", "subformat=streamOptimized", writeFile(t, ".", "raw", testimage.Text(4, 300*kib)), "disk")
	stream, marker := contentOf(t, "disk"), make([]byte, 512)
	marker[0], marker[12] = 1, 3
	stream = slices.Concat(stream, marker, stream[:512], make([]byte, 512))
	binary.LittleEndian.PutUint64(stream[56:], 1<<64-1)
	wantAsQemu(t, writeFile(t, ".", "disk", stream), "vmdk")
	wantRefusal(t, writeFile(t, ".", "cut", stream[:len(stream)-512]), image.Options{}, "footer is missing")

	const firstGrain = 64 * kib
	length := int(binary.LittleEndian.Uint32(stream[firstGrain+8:]))
	for _, at := range []int{firstGrain, firstGrain + 12 + length - 1} { // its place, and its checksum
		damaged := bytes.Clone(stream)
		damaged[at]++
		_, err := open(t, writeFile(t, ".", "damaged", damaged), image.Options{}).ReadAt(make([]byte, 1), 0)
		wantError(t, err, "damaged VMDK", "compressed grain")
	}
}

func TestZeroedGrainTable(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "convert", "-O", "vmdk", "-o", "zeroed_grain=on", writeFile(t, ".", "raw", testimage.Noise(5, mib)), "disk")
	patch(t, "disk", 512*int64(binary.LittleEndian.Uint64(contentOf(t, "disk")[56:])), []byte{1, 0, 0, 0})
	wantContent(t, open(t, "disk", image.Options{}), make([]byte, mib))
	patch(t, "disk", 8, []byte{3}) // the flags, without the one for zeroed grains
	wantRefusal(t, "disk", image.Options{}, "grain directory is invalid")
}

func TestALoneExtentIsRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "vmdk", "-o", "subformat=twoGbMaxExtentSparse", "disk.vmdk", "5G")
	wantRefusal(t, "disk-s001.vmdk", image.Options{}, "name its descriptor")
}
