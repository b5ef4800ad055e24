package image_test

import (
	"encoding/binary"
	"hash/crc32"
	"runtime"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// alterFooter changes the footer at the start of a dynamic VHD.
func alterFooter(t *testing.T, path string, at int, value string) {
	t.Helper()
	footer := contentOf(t, path)[:512]
	copy(footer[at:], value)
	clear(footer[64:68])
	var sum uint32
	for _, b := range footer {
		sum += uint32(b)
	}
	binary.BigEndian.PutUint32(footer[64:], ^sum)
	patch(t, path, 0, footer)
}

func TestVHDSizeDependsOnItsCreator(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "convert", "-O", "vpc", "-o", "force_size=on", writeFile(t, ".", "raw", testimage.Noise(1, mib)), "disk")
	alterFooter(t, "disk", 28, "qemu")
	wantAsQemu(t, "disk", "vpc") // Its geometry is the largest.
	alterFooter(t, "disk", 56, "\x00\x1e\x04\x11")
	const geometry = 30 * 4 * 17 * 512
	for creator, size := range map[string]int64{"vpc ": geometry, "qemu": geometry, "qem2": mib, "win ": mib, "d2v ": mib, "wa\x00\x00": mib} {
		alterFooter(t, "disk", 28, creator)
		if got := open(t, "disk", image.Options{}).Size(); got != size {
			t.Errorf("%q: %d bytes, want %d", creator, got, size)
		}
		if creator != "wa\x00\x00" { // QEMU before 10 cuts Azure's disks short.
			wantAsQemu(t, "disk", "vpc")
		}
	}
	alterFooter(t, "disk", 63, "\x04")
	wantRefusal(t, "disk", image.Options{}, "parent", "Convert-VHD")
}

func TestFixedVHDCanBeginWithAnything(t *testing.T) {
	t.Chdir(t.TempDir())
	qemuImg(t, "create", "-f", "vpc", "inner", "1M")
	for _, start := range [][]byte{contentOf(t, "inner"), []byte("\x1f\x8b\x08")} {
		want := append(start, make([]byte, 64*kib-len(start))...)
		container{"vpc", "subformat=fixed,force_size=on"}.convert(t, writeFile(t, ".", "raw", want), "disk")
		wantContent(t, open(t, "disk", image.Options{Format: "vhd"}), want)
	}
}

// Where qemu-img puts the parts of a small VHDX.
const (
	vhdxLog   = 1 * mib
	vhdxTable = 2 * mib
	vhdxItems = 3 * mib
)

func TestVHDXLogIsNeverIgnored(t *testing.T) {
	t.Chdir(t.TempDir())
	want := testimage.Noise(2, mib)
	container{"vhdx", "block_size=1M"}.convert(t, writeFile(t, ".", "raw", want), "disk")
	file := contentOf(t, "disk")
	current := 64 * kib
	if binary.LittleEndian.Uint64(file[2*current+8:]) > binary.LittleEndian.Uint64(file[current+8:]) {
		current *= 2
	}
	openLog := func(id []byte) {
		header := slices.Clone(file[current:][:4*kib])
		copy(header[48:64], id)
		clear(header[4:8])
		binary.LittleEndian.PutUint32(header[4:], crc32.Checksum(header, crc32.MakeTable(crc32.Castagnoli)))
		patch(t, "disk", int64(current), header)
	}
	openLog([]byte("a log that is empty"))
	wantContent(t, open(t, "disk", image.Options{}), want)

	// A crash came after the log had the block's place, and before the table did.
	openLog(file[vhdxLog+32:])
	patch(t, "disk", vhdxTable, make([]byte, 8))
	_, command, _ := strings.Cut(wantRefusal(t, "disk", image.Options{}, "log"), " with: ")
	testenv.Run(t, "sh", "-c", command)
	wantContent(t, open(t, "disk", image.Options{}), want)

	for _, firstCopy := range []int64{64 * kib, 192 * kib} { // of the header, and of the region table
		patch(t, "disk", firstCopy+100, []byte{1})
		wantContent(t, open(t, "disk", image.Options{}), want)
	}
	patch(t, "disk", 128*kib+100, []byte{1})
	wantRefusal(t, "disk", image.Options{}, "no sound header")
}

// TestHeadersThatAreRefused also holds each refusal to little memory.
func TestHeadersThatAreRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	sound := map[string][]byte{}
	for _, format := range []string{"vmdk", "vhdx", "vdi"} {
		qemuImg(t, "create", "-f", format, format, "1M")
		sound[format] = contentOf(t, format)
	}
	for _, c := range []struct {
		format      string
		at          int64
		value, says string
	}{
		{"vmdk", 4, "\x04", "unknown version 4"},
		{"vmdk", 17, "\x01", "64 TiB"},
		{"vmdk", 16, "\x10\x00\x00\x00\x01", "too many grain tables"},
		{"vmdk", 20, "\x03", "its blocks are"},
		{"vmdk", 22, "\x01", "grains of more than"},
		{"vmdk", 39, "\x01", "descriptor of more than"},
		{"vmdk", 47, "\x01", "grain tables have"},
		{"vmdk", 75, "\n", "text mode"},
		{"vmdk", 77, "\x02", "is compressed"},
		{"vhdx", vhdxItems + 64*kib + 4, "\x02", "Convert-VHD"},
		{"vhdx", vhdxItems + 64*kib + 14, "\x01", "64 TiB"},
		{"vhdx", vhdxItems + 64*kib + 13, "\x3f", "does not suit"},
		{"vhdx", vhdxItems + 3*32, "new", "unknown metadata"},
		{"vhdx", vhdxItems + 11, "\xff", "metadata is invalid"},
		{"vdi", 0x46, "\x00", "version 0.1"},
		{"vdi", 0x4c, "\x04", "VBoxManage"},
		{"vdi", 0x1a8, "\x01", "parent"},
		{"vdi", 0x174, "\x01", "does not suit"},
		{"vdi", 0x174, "\x10\x00\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\xff\xff\xff\xff", "more than 67108864 blocks"},
	} {
		patch(t, c.format, c.at, []byte(c.value))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		wantRefusal(t, c.format, image.Options{}, c.says)
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 4*mib {
			t.Errorf("%q took %d bytes", c.says, after.TotalAlloc-before.TotalAlloc)
		}
		patch(t, c.format, c.at, sound[c.format][c.at:][:len(c.value)])
	}
}
