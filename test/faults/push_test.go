//go:build linux && (amd64 || arm64)

package faults

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testimage"
)

// TestPush publishes an overlay with its parent, over an old one that must stay in the store.
func TestPush(t *testing.T) {
	b := newBench(t)
	for _, line := range []string{
		"compile ../in/base.img --exact", "compile ../in/launch.img --base ../in/base.ovc -o ../in/app.ovc",
		"compile ../in/launch.mem -o ../in/old.ovc", "push ../in/old.ovc store/app.ovc",
	} {
		must(t, os.MkdirAll("store", 0o777))
		b.ovc(t, strings.Fields(line)...)
	}
	sources := readTree(t, b.inputs)
	state := func(t *testing.T) string {
		stored, found := readTree(t, "store").results(), map[string]bool{}
		for path, content := range stored {
			i := slices.IndexFunc(sources.paths(), func(source string) bool { return bytes.Equal(sources[source], content) })
			if i < 0 {
				t.Fatalf("%s is not a whole overlay:\n%s", path, stored)
			}
			found[sources.paths()[i]] = true
		}
		if !found["old.ovc"] {
			t.Errorf("the old overlay is lost:\n%s", stored)
		}
		want, out := "../in/launch.img", t.TempDir()+"/out"
		if bytes.Equal(stored["app.ovc"], sources["old.ovc"]) {
			want = "../in/launch.mem"
		}
		b.ovc(t, "synth", "store/app.ovc", "-o", out)
		testimage.AssertEqual(t, want, out)
		return want
	}
	scenario{bench: b, args: strings.Fields("push ../in/app.ovc store/ --force"), state: state}.sweep(t, "read", "write", "sync", "rename")
}
