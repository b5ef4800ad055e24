package instance

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"ovc.example/ovc/internal/format"
)

func TestAMomentOutlastsLaterChanges(t *testing.T) {
	in := open(t, t.TempDir())
	write(t, in, 0, "abcdefgh")
	write(t, in, 10, "ijkl")
	m, err := in.freeze(t.TempDir())
	must(t, err)
	defer m.end()
	write(t, in, 2, "XX")
	write(t, in, 1, "YYYYYYYYYY")
	must(t, in.Layers[0].Zero(12, 4))
	var data bytes.Buffer
	if must(t, m.writeData(&data)); data.String() != "abcdefghijkl" {
		t.Errorf("the moment has %q", &data)
	}
	wantContent(t, in, "aYYYYYYYYYYj\x00\x00\x00\x00")
}

func TestAFullDiskFailsTheCopyAndNotTheWriter(t *testing.T) {
	in := open(t, t.TempDir())
	write(t, in, 0, "abc")
	m, err := in.freeze(t.TempDir())
	must(t, err)
	defer m.end()
	must(t, m.aside.Layers[0].data.Close())
	write(t, in, 0, "X")
	if m.writeData(io.Discard) == nil {
		t.Error("a copy with a later write in it is given")
	}
}

func TestStillInstancesShareAndKeepServersOut(t *testing.T) {
	dir, _ := saved(t)
	for range 2 {
		still, err := Still(t.Context(), dir, t.TempDir())
		must(t, err)
		defer still.Close()
		must(t, still.Fit(index))
		wantContent(t, still, savedContent)
		if still.Fit(&format.Index{Images: index.Images}) == nil {
			t.Error("it fits another overlay")
		}
		small := &format.Index{Digest: index.Digest, Images: []format.Image{{Identity: format.Identity{Size: 4}}}}
		if err := still.Fit(small); !errors.Is(err, format.ErrDamaged) {
			t.Errorf("with writes beyond the image: %v", err)
		}
	}
	if _, err := Open(dir, index, ""); !errors.Is(err, errBusy) {
		t.Errorf("opening it for writes: %v", err)
	}
}

type exchange struct {
	io.Reader
	io.Writer
}

func sentCopy(t testing.TB) []byte {
	dir, _ := saved(t)
	var sent bytes.Buffer
	must(t, open(t, dir).sendCopy(exchange{strings.NewReader("1"), &sent}, t.TempDir()))
	return sent.Bytes()
}

func TestACopyThatIsCutShortIsRefused(t *testing.T) {
	sent, dir := sentCopy(t), t.TempDir()
	for length := range len(sent) {
		if _, err := receiveCopy(exchange{bytes.NewReader(sent[:length]), io.Discard}, dir); err == nil {
			t.Fatalf("%d of %d bytes pass for a copy", length, len(sent))
		}
	}
	in, err := receiveCopy(exchange{bytes.NewReader(sent), io.Discard}, dir)
	must(t, err)
	defer in.Close()
	must(t, in.Fit(index))
	wantContent(t, in, savedContent)
}

func FuzzReceiveChanges(f *testing.F) {
	sent := bytes.NewReader(sentCopy(f))
	_, images, err := receiveGreeting(sent)
	must(f, err)
	rest, err := io.ReadAll(sent)
	must(f, err)
	f.Add(rest)
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, data []byte) {
		in, err := unsized("", images).inScratchFiles(dir)
		must(t, err)
		defer in.Close()
		if in.receiveChanges(bytes.NewReader(data)) == nil {
			for _, l := range in.Layers {
				must(t, l.checkData())
			}
		}
	})
}
