package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
)

var application = map[string]int{"usr/lib/app/model": 800, "usr/lib/app/code": 200, "usr/share/doc/app/manual": 400, "etc/app.conf": 4}

func names(entries []entry) (names []string) {
	for _, e := range entries {
		names = append(names, e.Name)
	}
	return names
}

// near allows for the estimate: noise costs its own size, within 5%.
func near(bytes int64, kib int64) bool {
	return max(bytes-kib<<10, kib<<10-bytes) < max(kib, -kib)<<10/20
}

func TestCostsOfARealFilesystem(t *testing.T) {
	file := compiled(t, compile.Options{Disk: ext4With(t, "disk.img", application)})
	c := reportOn("app.ovc", file).content
	if got := names(c.Files)[:3]; !slices.Equal(got, []string{"/usr/lib/app/model", "/usr/share/doc/app/manual", "/usr/lib/app/code"}) || !near(c.Files[0].Cost, 800) {
		t.Errorf("files: %+v", c.Files)
	}
	if !slices.Equal(names(c.Folders), []string{"/usr/lib/app/", "/usr/share/doc/app/"}) || !near(c.Folders[0].Cost, 1000) || c.Folders[0].label() != "/usr/lib/app/" {
		t.Errorf("folders: %+v", c.Folders)
	}
	if got := weightOf(c.Classes) + c.Info.HeadSize + c.Info.NotesSize; got != int64(len(file)) {
		t.Errorf("the classes, map and notes add up to %d of %d bytes", got, len(file))
	}
	left := int64(32 << 20)
	for _, s := range c.Waterfall {
		if left += s.Change; left != s.Left || s.ID == "stored" && left != c.Info.Sources.Stored {
			t.Errorf("%+v should leave %d", s, left)
		}
	}
	if left != int64(len(file)) {
		t.Errorf("the waterfall ends at %d, and the file has %d bytes", left, len(file))
	}
	if link := c.Transfers[0]; link.Seconds != float64(len(file))/1.25e6 || link.StartSeconds != 0 {
		t.Errorf("%+v for %d bytes", link, len(file))
	}

	piped := must(Read(io.MultiReader(bytes.NewReader(file)), "app.ovc", overlay.Options{}))
	if written(piped.WriteHTML) != written(reportOn("app.ovc", file).WriteHTML) {
		t.Error("a pipe gives another page than a file")
	}
	for _, size := range []int{0, 70, len(file) / 2, len(file) - 1} {
		if _, err := Read(bytes.NewReader(file[:size]), "cut", overlay.Options{}); !errors.Is(err, overlay.ErrDamaged) {
			t.Errorf("cut to %d bytes: %v", size, err)
		}
	}
}

func TestAgainstShowsWhatGrewAndShrank(t *testing.T) {
	old := reportOn("old.ovc", compiled(t, compile.Options{Disk: ext4With(t, "v1.img", application)}))
	current := reportOn("new.ovc", compiled(t, compile.Options{Disk: ext4With(t, "v2.img", map[string]int{
		"usr/lib/app/model": 800, "usr/lib/app/code": 500, "var/cache/junk": 600, "etc/app.conf": 4,
	})}))
	c := current.Against(old).content.Against
	for _, want := range []struct {
		got  change
		name string
		kib  int64
	}{
		{c.Grew[0], "/var/cache/junk", 600}, {c.Grew[1], "/usr/lib/app/code", 300}, {c.Shrank[0], "/usr/share/doc/app/manual", -400},
		{c.Folders[0], "/var/cache/", 600}, {c.Folders[1], "/usr/share/doc/app/", -400}, {c.Classes[0], "", 500},
	} {
		if want.got.Name != want.name || !near(want.got.Change, want.kib) || want.got.Image != "v2.img" {
			t.Errorf("got %+v, want %s to change by %d KiB", want.got, want.name, want.kib)
		}
	}
	if !near(c.Change, 500) || !strings.Contains(c.verdict(), "larger") || current.content.Against != nil {
		t.Errorf("%d bytes: %s", c.Change, c.verdict())
	}
	same := old.Against(old)
	if text := written(same.WriteText); !strings.Contains(text, "the same size as old.ovc") || strings.Contains(text, "Grew") || strings.Contains(text, "Change by") {
		t.Errorf("against itself:\n%s", text)
	}
}

func TestWithoutNotes(t *testing.T) {
	state := filepath.Join(t.TempDir(), "state.bin")
	check(os.WriteFile(state, testimage.Noise(1, 300<<10), 0o666))
	opts := compile.Options{Disk: ext4With(t, "disk.img", application), Attachments: []string{state}}
	full := reportOn("full.ovc", compiled(t, opts))
	opts.NoNotes = true
	bare := reportOn("bare.ovc", compiled(t, opts))
	c := bare.content
	if len(c.Classes) != 2 || c.Classes[1].Image != "state.bin" || weightOf(c.Classes) != c.Info.Size-c.Info.HeadSize || len(c.Files)+len(c.Folders) > 0 {
		t.Errorf("%+v", c)
	}
	largest := func(w io.Writer) error { return WriteLargest(w, c.Info) }
	for _, write := range []func(io.Writer) error{bare.WriteText, bare.WriteMarkdown, bare.WriteHTML, bare.Against(full).WriteText, largest} {
		if out := written(write); !strings.Contains(out, "without --no-notes") {
			t.Errorf("it does not say what is missing:\n%s", out)
		}
	}
	if compared := full.Against(bare).content; len(compared.Against.Grew)+len(compared.Against.Folders) > 0 || len(compared.Remarks) != 1 {
		t.Errorf("files seem new only because the old overlay does not name them: %+v", compared.Against)
	}
}

func TestOverlaysThatStoreNothing(t *testing.T) {
	for _, content := range [][]byte{make([]byte, 1), make([]byte, 1<<20), testimage.Noise(1, 8192)} {
		disk := filepath.Join(t.TempDir(), "disk.img")
		check(os.WriteFile(disk, content, 0o666))
		r := reportOn("same.ovc", compiled(t, compile.Options{Disk: disk, Base: disk}))
		all := written(r.WriteText) + written(r.WriteMarkdown) + written(r.WriteHTML) + string(must(json.Marshal(r)))
		for _, wrong := range []string{"NaN", "Inf", "null", "no-notes", "ZgotmplZ", `width="-`} {
			if strings.Contains(all, wrong) {
				t.Errorf("the report on %d unchanged bytes has %q", len(content), wrong)
			}
		}
	}
}

func TestTimeToAProfiledStart(t *testing.T) {
	info := &overlay.Info{Size: 125e6, HeadSize: 250e3, HotSize: 1e6, Images: []overlay.Image{{Identity: overlay.Identity{Size: 10e9}}}}
	info.Sources.Zero = 1e9
	rows := transferTable(transfersOf(info)).rows
	if !slices.Equal(rows[0], []string{"10 Mbit/s", "1.0 s", "1.7 min", "2.0 h"}) || !slices.Equal(rows[2], []string{"1 Gbit/s", "10 ms", "1.0 s", "72.0 s"}) {
		t.Errorf("%q", rows)
	}
}
