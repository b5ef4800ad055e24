package main

import (
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/testimage"
)

// serveSmallVM is compileSmallVM with a web server for the overlay.
func serveSmallVM(t *testing.T) *fetchtest.Server {
	t.Helper()
	compileSmallVM(t)
	return fetchtest.Serve(t, readFile(t, "launch.ovc"))
}

func TestCommandsTakeURLs(t *testing.T) {
	web := serveSmallVM(t)
	info := decoded[inspect.Result](t, ovc(t, "inspect", web.URL, "--json")).Overlay
	ovc(t, "report", web.URL, "--against", web.URL).want(t, 0, "app.ovc")
	if asked := web.AskedWithin(info.HeadSize, info.Size-info.NotesSize); asked != 0 {
		t.Errorf("inspect and report fetched %d bytes of segments", asked)
	}
	ovc(t, withBase("verify", web.URL, "--digest", info.Digest)...).want(t, 0, "comes out right")
	ovc(t, withBase("synth", web.URL, "-o", "out")...).want(t, 0)
	testimage.AssertEqual(t, "launch.mem", "out/launch.mem")

	path, err := filepath.Abs("launch.ovc")
	if err != nil {
		t.Fatal(err)
	}
	ovc(t, "inspect", "file:///"+strings.TrimPrefix(filepath.ToSlash(path), "/")).want(t, 0, info.Digest)
}

func TestErrorsNameAURLWithoutItsSecrets(t *testing.T) {
	web := serveSmallVM(t)
	whole := readFile(t, "launch.ovc")
	location := strings.Replace(web.URL, "//", "//user:secret@", 1) + "?key=secret"
	for _, at := range []int{0, 80, len(whole) / 2, len(whole) - 1} {
		whole[at]++
		web.Replace(whole)
		said := ovc(t, "verify", location).want(t, exitDamaged).stderr
		if strings.Contains(said, "secret") || strings.Count(said, web.URL) != 1 {
			t.Errorf("damage at %d gives: %s", at, said)
		}
		whole[at]--
	}
	for _, size := range []int{0, 10, 100, len(whole) - 1} {
		web.Replace(whole[:size])
		ovc(t, "inspect", location).want(t, exitDamaged, web.URL)
	}
}
