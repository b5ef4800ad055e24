package lineage

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/web"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestRecord(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.Mkdir("apps", 0o755), os.Mkdir("vms", 0o755)))
	outbox, err := Outbox()
	must(t, err)
	defer os.RemoveAll(outbox)
	for _, c := range []struct{ child, parent, want string }{
		{"vms/a.ovc", "vms/app.ovc", "app.ovc"},
		{"vms/a.ovc", "apps/app.ovc", "../apps/app.ovc"},
		{"s3://b/a.ovc", "apps/app.ovc", "app.ovc"},
		{filepath.Join(outbox, "a.ovc"), "apps/app.ovc", "app.ovc"},
		{"a.ovc", "https://me:secret@host/app.ovc?secret", "https://host/app.ovc"},
		{"a.ovc", "oci://host/app:v1", "oci://host/app:v1"},
		{"a.ovc", "new\nline.ovc", ""},
	} {
		if got := Record(c.child, c.parent); got != c.want {
			t.Errorf("%s records %q as %q, want %q", c.child, c.parent, got, c.want)
		}
	}
}

func TestCandidatesStayInTheChildsStore(t *testing.T) {
	name, tag := storage.DigestName(format.Digest{}), ":ovc-"+strings.Repeat("0", 64)
	for _, c := range []struct {
		child, recorded string
		want            []string
	}{
		{"s3://b/vms/a.ovc", "app.ovc", []string{"s3://b/vms/app.ovc", "s3://b/vms/" + name}},
		{"s3://b/vms/a.ovc", "s3://b/app.ovc", []string{"s3://b/app.ovc", "s3://b/vms/app.ovc", "s3://b/vms/" + name, "s3://b/" + name}},
		{"s3://b/a.ovc", "s3://other/x/app.ovc", []string{"s3://b/app.ovc", "s3://b/" + name}},
		{"https://h/a.ovc", "file:///etc/app.ovc", []string{"https://h/app.ovc", "https://h/" + name}},
		{"a.ovc", "/other/app.ovc", []string{"app.ovc", name}},
		{"a.ovc", "file:///other/app.ovc", []string{"app.ovc", name}},
		{"a.ovc", "//host/share/app.ovc", []string{"app.ovc", name}},
		{"a.ovc", `\\host\share/app.ovc`, []string{"app.ovc", name}},
		{"/vms/app.ovc", "/vms/app.ovc", []string{filepath.FromSlash("/vms/app.ovc"), filepath.FromSlash("/vms/" + name)}}, // as for an instance
		{"oci://h/vms:a", "app.ovc", []string{"oci://h/vms" + tag}},
		{"oci://h/vms:a", "oci://h/app:v1", []string{"oci://h/app:v1", "oci://h/vms" + tag, "oci://h/app" + tag}},
		{"oci://h/vms:a", "oci://other/app:v1", []string{"oci://h/vms" + tag}},
		{"a.ovc", "oci://h/app:v1", []string{"v1.ovc", name}},
		{"-", "app.ovc", nil},
	} {
		if got := candidates(c.child, format.Parent{Location: c.recorded}); !slices.Equal(got, c.want) {
			t.Errorf("%s with %s: got %q, want %q", c.child, c.recorded, got, c.want)
		}
	}
}

func TestFindAndWalk(t *testing.T) {
	t.Chdir(t.TempDir())
	app := storagetest.NewOverlay(t, 1, 1, nil)
	monday := storagetest.NewOverlay(t, 2, 1, app.At("../apps/app.ovc"))
	walk := func(named ...string) (found []string, err error) {
		finder := Finder{Named: named}
		err = finder.Walk(t.Context(), "vms/friday.ovc", monday.At("monday.ovc"), func(link Link) error {
			found = append(found, filepath.Base(link.Location))
			return nil
		})
		return found, err
	}
	storagetest.NewOverlay(t, 3, 1, nil).Write(t, "vms", "monday.ovc")
	if _, err := walk(); !errors.Is(err, bases.ErrWrong) || !strings.Contains(err.Error(), "(another overlay)") {
		t.Errorf("a missing parent gives %v", err)
	}
	monday.Write(t, "vms", "renamed.ovc")
	if found, err := walk(app.Write(t, "far", "away")); err != nil || !slices.Equal(found, []string{"renamed.ovc", "away"}) {
		t.Errorf("found %v (%v)", found, err)
	}
	app.Write(t, "apps", "app.ovc")
	if found, err := walk(); err != nil || !slices.Equal(found, []string{"renamed.ovc", "app.ovc"}) {
		t.Errorf("found %v (%v)", found, err)
	}
}

func TestSearchOfALargeFolderIsBounded(t *testing.T) {
	server, dir := storagetest.S3(t)
	var requests atomic.Int64
	server.Front(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		requests.Add(1)
		behind.ServeHTTP(w, r)
	})
	app, small := storagetest.NewOverlay(t, 1, 2, nil), storagetest.NewOverlay(t, 2, 1, nil)
	app.Write(t, dir, "fleet", "zz.ovc")
	small.Write(t, dir, "fleet", "zy.ovc")
	for i := range 1500 {
		must(t, os.WriteFile(filepath.Join(dir, "fleet", fmt.Sprintf("vm%d.ovc", i)), nil, 0o644))
	}
	const child = "s3://fleet/child.ovc"
	check := func(what, got, want string, most int64) {
		t.Helper()
		if asked := requests.Swap(0); got != want || asked > most {
			t.Errorf("%s gives %q after %d requests, want %q after %d at most", what, got, asked, want, most)
		}
	}
	check("a search by size", new(Finder).Search(t.Context(), child, small.Digest, small.FileSize()), "s3://fleet/zy.ovc", 3)
	found, _ := new(Finder).Find(t.Context(), child, *app.At("app.ovc"))
	check("a renamed parent", found, "s3://fleet/zz.ovc", 5+maxProbed)
	found, _ = new(Finder).Find(t.Context(), child, format.Parent{Location: "app.ovc"})
	check("a missing parent", found, "", 5+maxProbed+probesAtOnce)

	must(t, os.WriteFile(filepath.Join(dir, "fleet", storage.Name(Pointer(child, app.Digest))), []byte("zz.ovc\n"), 0o644))
	found, _ = new(Finder).Find(t.Context(), child, *app.At("app.ovc"))
	check("a pointer", found, "s3://fleet/zz.ovc", 4+probesAtOnce)

	t.Setenv("AWS_SECRET_ACCESS_KEY", "wrong")
	if _, err := new(Finder).Find(t.Context(), child, *app.At("app.ovc")); !errors.Is(err, web.ErrCredentials) || IsMissing(err) {
		t.Errorf("wrong credentials give %v", err)
	}
}

func FuzzPointer(f *testing.F) {
	for _, seed := range []string{"app.ovc\n", "../app.ovc\n", "a?b#c%2f\n", "", "..\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, child := range []string{"s3://b/vms/a.ovc", filepath.Join("vms", "a.ovc")} {
			if location := pointedAt(child, text); location != "" && storage.Folder(location) != storage.Folder(child) {
				t.Errorf("%q points to %s", text, location)
			}
		}
	})
}
