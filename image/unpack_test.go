package image_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

func compress(t *testing.T, tool, path string) string {
	t.Helper()
	return writeFile(t, ".", path+"."+tool, []byte(testenv.Run(t, tool, "-1", "-c", path)))
}

func TestCompressedImages(t *testing.T) {
	t.Chdir(t.TempDir())
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	want := make([]byte, 2*mib+512)
	copy(want[mib:], testimage.Text(1, 40*kib))
	writeFile(t, ".", "raw", want)
	for format, c := range map[string]container{
		"qcow2": {"qcow2", "compat=1.1"}, "vmdk": {"vmdk", "subformat=streamOptimized"},
		"vhd": {"vpc", "subformat=fixed,force_size=on"}, "vhdx": {"vhdx", "block_size=1M"}, "vdi": {"vdi", "static=off"}, "raw": {},
	} {
		if format != "raw" {
			c.convert(t, "raw", format)
		}
		for _, tool := range []string{"gzip", "xz", "zstd"} {
			path := compress(t, tool, format)
			f := open(t, path, image.Options{})
			wantContent(t, f, want)
			if f.Format() != format+"+"+tool || !slices.Equal(f.Paths(), []string{path}) || dataOf(t, f).Bytes() > 128*kib {
				t.Errorf("%s: format %q, paths %q, data %v", path, f.Format(), f.Paths(), dataOf(t, f))
			}
		}
		path := format + ".zstd"
		wantContent(t, open(t, path, image.Options{Format: format + "+zstd"}), want)
		wantContent(t, open(t, path, image.Options{Format: "raw"}), contentOf(t, path))
		wantContent(t, open(t, path, image.Options{Format: "raw+zstd"}), contentOf(t, format))
		if format != "raw" {
			wantContent(t, open(t, path, image.Options{Format: format}), want)
		}
	}
	if names, err := os.ReadDir(scratch); err != nil || len(names) > 0 {
		t.Errorf("the scratch files have the names %v (%v)", names, err)
	}
}

func TestCompressedFilesInAChain(t *testing.T) {
	t.Chdir(t.TempDir())
	want := testimage.Text(2, mib)
	qemuImg(t, "convert", "-O", "vdi", writeFile(t, ".", "raw", want), "base")
	overlayOn(t, "top", compress(t, "zstd", "base"), "vdi")
	f := open(t, compress(t, "gzip", "top"), image.Options{})
	wantContent(t, f, want)
	wantContent(t, open(t, f.Backing(), image.Options{Format: f.BackingFormat()}), want)

	overlayOn(t, "top", "base.zstd", "raw")
	packed := contentOf(t, "base.zstd")
	wantContent(t, open(t, "top", image.Options{}), append(packed, make([]byte, mib-len(packed))...))
}

func TestUnpackingIsFollowedAndInterrupted(t *testing.T) {
	t.Chdir(t.TempDir())
	path := compress(t, "gzip", writeFile(t, ".", "raw", testimage.Noise(3, mib)))
	size := int64(len(contentOf(t, path)))
	var last int64
	following := func(then func()) image.Options {
		return image.Options{Progress: func(stage string, done, total int64) {
			if last = done; stage != "unpacking raw.gzip" || total != size {
				t.Errorf("%s: %d of %d", stage, done, total)
			}
			if done > size/4 {
				then()
			}
		}}
	}
	if open(t, path, following(func() {})); last != size {
		t.Errorf("progress ended at %d of %d", last, size)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := image.Open(ctx, path, following(cancel)); !errors.Is(err, context.Canceled) || last > size/2 {
		t.Errorf("%v after %d bytes", err, last)
	}
	writeFile(t, ".", "newer", contentOf(t, path))
	wantRefusal(t, path, following(func() { _ = os.Rename("newer", path) }), "changed while")
}

func TestUnpackingFails(t *testing.T) {
	dir := enterFolder(t)
	path := compress(t, "xz", writeFile(t, ".", "raw", testimage.Text(4, 64*kib)))
	wantRefusal(t, writeFile(t, ".", "cut", contentOf(t, path)[:999]), image.Options{}, "cut is in xz format", "cut short")
	huge := writeFile(t, ".", "huge", []byte("\x28\xb5\x2f\xfd\xc0\x00\x01\x00\x00\x00\x00\x04\x00\x00\x01\x00\x00"))
	wantRefusal(t, huge, image.Options{}, "more than 4 TiB")

	t.Setenv("TMPDIR", filepath.Join(dir, "absent"))
	wantRefusal(t, path, image.Options{}, "absent", "set TMPDIR")
	if _, err := image.Open(t.Context(), path, image.Options{}); errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the image passes for missing: %v", err)
	}
}
