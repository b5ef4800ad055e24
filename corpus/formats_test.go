package corpus

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/testenv"
)

func (s *shelf) gzipped(name string, data []byte) string {
	return s.write(name, []byte(testenv.RunInput(s.t, data, "gzip")))
}

func TestAFolderOfContainers(t *testing.T) {
	s := newShelf(t)
	data := blocks(series(1, 256)...)
	raw := s.write(".hidden/raw", data)
	testenv.Run(t, "qemu-img", "convert", "-O", "vmdk", "-o", "subformat=monolithicFlat", raw, s.path("flat.vmdk"))
	testenv.Run(t, "qemu-img", "convert", "-O", "vmdk", "-o", "subformat=twoGbMaxExtentSparse", raw, s.path("split.vmdk"))
	s.gzipped("packed.raw.gz", data)
	s.gzipped("notes.txt.gz", data)
	s.write("broken.img.gz", []byte("\x1f\x8b\x08"))
	unpacked := 0
	s.Progress = func(stage string, done, _ int64) {
		if stage == "unpacking packed.raw.gz" && done == 0 {
			unpacked++
		}
	}
	for range 2 {
		must(s.Add(t.Context(), Source{Path: s.images}))
	}
	s.wantListed("flat.vmdk=ok packed.raw.gz=ok split.vmdk=ok")
	if unpacked != 1 || !s.warned("broken.img.gz") || s.warned("s001") {
		t.Errorf("unpacked %d times, with the warnings %q", unpacked, s.warnings)
	}
	if _, err := s.Add(t.Context(), Source{Path: s.path("broken.img.gz")}); err == nil {
		t.Error("a broken file that was named was passed over")
	}
	images := s.view()
	for _, name := range []string{"flat.vmdk", "packed.raw.gz", "split.vmdk"} {
		wantContent(t, images[name], data)
	}

	s.patch("flat-flat.vmdk", 0, []byte{9})
	s.gzipped("packed.raw.gz", data[blockSize:])
	s.wantListed("flat.vmdk=changed packed.raw.gz=changed split.vmdk=ok")
	must(s.Update(t.Context()))
	wantContent(t, s.view()["packed.raw.gz"], data[blockSize:])
}

func TestInterruptedUnpackingIsNotStaleness(t *testing.T) {
	s := newShelf(t)
	must(s.Add(t.Context(), Source{Path: s.gzipped("a.img.gz", first)}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s.Progress = func(stage string, _, _ int64) {
		if strings.HasPrefix(stage, "unpacking") {
			cancel()
		}
	}
	if _, err := s.View(ctx); !errors.Is(err, context.Canceled) || errors.Is(err, ErrStale) {
		t.Errorf("got %v", err)
	}
}

func TestAStatedFormatOutlastsAMove(t *testing.T) {
	s := newShelf(t)
	path := s.gzipped("a.img", first)
	before := must(s.Add(t.Context(), Source{Path: path, Options: image.Options{Format: "raw"}}))[0]
	check(os.Rename(path, s.path("moved.img")))
	if after := must(s.Update(t.Context(), Source{Name: "a.img", Path: s.path("moved.img")}))[0]; after.Digest != before.Digest {
		t.Errorf("a raw image is read as %s after a move", after.Format)
	}
	if after := must(s.Update(t.Context(), Source{Name: "a.img", Options: image.Options{Format: "raw+gzip"}}))[0]; after.Size != int64(len(first)) {
		t.Errorf("a newly stated format gives %d bytes of %s", after.Size, after.Format)
	}
}
