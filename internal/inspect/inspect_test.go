package inspect_test

import (
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func TestAFooterDoesNotMakeMemoryADisk(t *testing.T) {
	const size, vectors = 64 << 10, "\x53\xff\x00\xf0\x53\xff\x00\xf0"
	t.Chdir(t.TempDir())
	fixedVHD := func(name, start string) string {
		testimage.Write(t, "raw", size, map[int64][]byte{0: []byte(start)})
		testenv.Run(t, "qemu-img", "convert", "-f", "raw", "-O", "vpc", "-o", "subformat=fixed,force_size=on", "raw", name)
		return name
	}
	for path, want := range map[string]string{
		fixedVHD("disk", "a disk"): "vhd",
		fixedVHD("ram", vectors):   "raw",
		testimage.Write(t, "bad footer", size, map[int64][]byte{0: []byte(vectors), size - 512: []byte("conectix")}): "raw",
	} {
		if result, err := inspect.Image(t.Context(), path, image.Options{}); err != nil {
			t.Error(err)
		} else if result.Image.Format != want {
			t.Errorf("%s is read as %s", path, result.Image.Format)
		}
	}
}
