package image_test

import (
	"context"
	"errors"
	"testing"

	"ovc.example/ovc/image"
	made "ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func wantRAM(t *testing.T, path, stated, format string, want []byte) {
	t.Helper()
	file, err := image.OpenRAM(t.Context(), path, image.MemoryOptions{Format: stated})
	must(t, err)
	defer file.Close()
	if wantContent(t, file, want); file.Format() != format || len(file.Paths()) != 1 {
		t.Errorf("%s is read as %s, from %q", path, file.Format(), file.Paths())
	}
}

func TestMemoryIsNeverADiskContainer(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFile(t, ".", "secret", testimage.Noise(1, 64*kib))
	qemuImg(t, "convert", "-O", "vpc", "-o", "subformat=fixed,force_size=on", "secret", "vhd")
	qemuImg(t, "create", "-f", "qcow2", "-b", "secret", "-F", "raw", "qcow2")
	qemuImg(t, "create", "-f", "qed", "qed", "1M")
	dmg := append(make([]byte, 4*kib-512), "koly\x00\x00\x00\x04"...)
	writeFile(t, ".", "dmg", append(dmg, make([]byte, 504)...))
	testenv.Run(t, "gzip", "-k", "vhd", "qcow2")

	wantRAM(t, "vhd", "", "raw", contentOf(t, "vhd"))
	wantRAM(t, "vhd.gz", "", "raw+gzip", contentOf(t, "vhd"))
	wantRAM(t, "dmg", "", "raw", contentOf(t, "dmg"))
	for _, path := range []string{"qcow2", "qcow2.gz", "qed"} {
		_, err := image.OpenMemoryFile(t.Context(), path, image.MemoryOptions{})
		wantError(t, err, path, "swapped", "--memory-format raw")
		_, err = image.OpenMemoryFile(t.Context(), path, image.MemoryOptions{Format: "elf"})
		wantError(t, err, "not in elf format")
		wantRAM(t, path, "raw", "raw", contentOf(t, path))
	}
}

func TestAGuestCannotDisguiseItsContainer(t *testing.T) {
	ram := testimage.Noise(1, 8*kib)
	copy(ram[len(ram)-512:], "conectix")
	copy(ram[257-32:], "ustar")
	path := writeFile(t, t.TempDir(), "capture", made.LiME(made.Segment{Content: ram}))
	for _, stated := range []string{"", "lime"} {
		wantRAM(t, path, stated, "raw", ram)
	}
}

func TestUnpackingMemoryEndsWithItsContext(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Run(t, "gzip", writeFile(t, ".", "ram", testimage.Noise(1, 256*kib)))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := image.OpenRAM(ctx, "ram.gz", image.MemoryOptions{Progress: func(string, int64, int64) { cancel() }})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	_, err = image.OpenRAM(t.Context(), writeFile(t, ".", "cut.gz", contentOf(t, "ram.gz")[:kib]), image.MemoryOptions{})
	wantError(t, err, "--memory-format raw")
}
