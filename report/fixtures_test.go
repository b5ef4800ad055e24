package report

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// ext4With makes a real filesystem with incompressible files of the given sizes in KiB.
func ext4With(t *testing.T, diskName string, files map[string]int) string {
	t.Helper()
	root, disk := t.TempDir(), filepath.Join(t.TempDir(), diskName)
	for name, size := range files {
		var seed uint64
		for _, b := range []byte(name) {
			seed = seed*131 + uint64(b)
		}
		check(os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o777))
		check(os.WriteFile(filepath.Join(root, name), testimage.Noise(seed, size<<10), 0o666))
	}
	testenv.Run(t, "mke2fs", "-q", "-t", "ext4", "-b", "4096", "-d", root, disk, "32M")
	return disk
}

func compiled(t *testing.T, opts compile.Options) []byte {
	t.Helper()
	opts.Output = filepath.Join(t.TempDir(), "out.ovc")
	must(compile.Run(t.Context(), opts))
	return must(os.ReadFile(opts.Output))
}

func reportOn(name string, file []byte) *Overlay {
	return must(Read(bytes.NewReader(file), name, overlay.Options{}))
}

func written(write func(io.Writer) error) string {
	var out strings.Builder
	check(write(&out))
	return out.String()
}

// awkwardNames are paths in a guest, and the text that must be shown for each.
// No address in them leads anywhere but to the page's own server.
var awkwardNames = [][2]string{
	{"/<script>alert(1)</script>", ""},
	{`/"'><img src=x onerror=alert(2)>`, ""},
	{"/<style>*{color:red}</style>&lt;&#64;{{.}}", ""},
	{"/a|b || `c` ``d`` *e* _f_ ~~g~~ $h$`", ""},
	{"/[link](x) ![image](y) www.example.invalid a@example.invalid @someone #1 :smile:", ""},
	{"/</details><!-- \U0001F600 שלום", ""},
	{"/\x1b[2J\x1b]0;title\a\r\n# heading\u009b", "/\ufffd[2J\ufffd]0;title\ufffd\ufffd\ufffd# heading\ufffd"},
	{"/gpj.\u202eexe\u2066\u2028", `/gpj.\u202eexe\u2066\u2028`},
	{"/bad\xff\xc0\xaf", "/bad\ufffd\ufffd\ufffd"},
	{placeholder, `/raw\x1b[2J\r\n# \x00\u009b\xff`},
}

// The compiler replaces control characters and invalid UTF-8 in paths, but
// notes may hold any bytes. withRawName puts such a name in placeholder's place.
const placeholder = "/placeholder"

func withRawName(file []byte) []byte {
	index, described, err := notes.ReadOverlay(bytes.NewReader(file), "")
	check(err)
	for i, run := range described.Runs {
		if run.Name == placeholder {
			described.Runs[i].Name = "/raw\x1b[2J\r\n# \x00\u009b\xff"
		}
	}
	segments, packed := file[index.HeadSize:index.Notes.Offset], described.Marshal()
	index.Notes = format.BlobOf(packed)
	return slices.Concat(must(index.Marshal()), segments, packed)
}

// awkwardReport has awkward names wherever a name can be: the guest's files,
// an image and both overlays. It returns the text to expect for the files.
func awkwardReport(t *testing.T) (report *Overlay, want []string) {
	t.Helper()
	files := map[string]int{}
	for i, pair := range awkwardNames {
		files[pair[0]] = 400 - 32*i
		want = append(want, cmp.Or(pair[1], pair[0]))
	}
	const disk = "<b>|`disk`\u202e.img"
	old := reportOn("`<i>old\n", compiled(t, compile.Options{Disk: ext4With(t, disk, map[string]int{"<hr>gone|": 16})}))
	return reportOn(awkwardTitle, withRawName(compiled(t, compile.Options{Disk: ext4With(t, disk, files)}))).Against(old), want
}

const awkwardTitle = "</title><script>alert(3)</script>` @someone"
