package transfer

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
)

// eachMendable runs a test on a folder and on S3. The files of the store are in dir.
func eachMendable(t *testing.T, test func(t *testing.T, p place, dir string)) {
	t.Run("folder", func(t *testing.T) {
		dir := t.TempDir()
		test(t, place{dir, dir}, dir)
	})
	t.Run("s3", func(t *testing.T) {
		_, dir := storagetest.S3(t)
		test(t, place{"s3://fleet/", "s3://fleet/"}, filepath.Join(dir, "fleet"))
	})
}

func damaged(o storagetest.Overlay, at int64) storagetest.Overlay {
	o.Bytes = slices.Clone(o.Bytes)
	o.Bytes[at]++
	return o
}

func TestForceKeepsAnIntactCopy(t *testing.T) {
	eachMendable(t, func(t *testing.T, p place, dir string) {
		old, next := storagetest.NewOverlay(t, 1, 3, nil), storagetest.NewOverlay(t, 2, 1, nil)
		source, kept := old.Write(t, t.TempDir(), "app.ovc"), storage.DigestName(old.Digest)
		replacement := next.Write(t, t.TempDir(), "app.ovc")
		push(t, source, p.write)
		push(t, source, p.to(kept))
		damaged(old, old.Segments[1].Offset).Write(t, dir, kept)

		worn := damaged(old, old.Segments[2].Offset)
		worn.Write(t, dir, "app.ovc")
		_, err := tryPush(t.Context(), replacement, p.write, true)
		wantError(t, err, format.ErrDamaged, "cannot mend", kept)
		wantChain(t, p.from("app.ovc"), worn)

		old.Write(t, dir, "app.ovc")
		_, err = tryPush(t.Context(), replacement, p.write, true)
		must(t, err)
		wantChain(t, p.from("app.ovc"), next)
		wantChain(t, p.from(kept), old)
	})
}

func TestForceMendsAnAncestor(t *testing.T) {
	eachMendable(t, func(t *testing.T, p place, dir string) {
		source, chain := family(t)
		app := chain[2]
		push(t, source+"/app.ovc", p.to("renamed.ovc"))
		for _, c := range []struct {
			at   int64
			want string
		}{{app.Segments[3].Offset, "ccc"}, {app.Segments[0].Offset, "c--"}, {app.HeadSize - 1, "c--"}} {
			damaged(app, c.at).Write(t, dir, "renamed.ovc")
			if p.write == dir {
				_, err := tryPush(t.Context(), source+"/friday.ovc", p.write, false)
				wantError(t, err, format.ErrDamaged, "--force")
			}
			result, err := tryPush(t.Context(), source+"/friday.ovc", p.write, true)
			must(t, err)
			wantCopied(t, result, c.want)
			wantChain(t, p.from("friday.ovc"), chain...)
		}
		damaged(app, app.Segments[3].Offset).Write(t, dir, "renamed.ovc")
		must(t, os.Remove(source+"/app.ovc"))
		_, err := tryPush(t.Context(), source+"/friday.ovc", p.write, true)
		wantError(t, err, format.ErrDamaged, "cannot be copied again")
	})
}

func TestNothingIsWrittenOutsideTheDestination(t *testing.T) {
	source, chain := family(t)
	monday, app := chain[1], chain[2]
	home := t.TempDir()
	outside := monday.Write(t, home, "other", "monday.ovc")
	copyChild := func(recorded, folder string, files int) (*Result, error) {
		t.Helper()
		child := storagetest.NewOverlay(t, 9, 1, monday.At(recorded)).Write(t, source, "vm.ovc")
		result, err := tryPush(t.Context(), child, filepath.Join(home, folder, "vm.ovc"), true)
		if found, _ := fs.Glob(os.DirFS(home), "other/*"); len(found) != files {
			t.Errorf("with %s, the other folder holds %v", recorded, found)
		}
		return result, err
	}
	result, err := copyChild(outside, "absolute", 1)
	must(t, err)
	wantCopied(t, result, "ccc")

	_, err = copyChild("../other/monday.ovc", "relative", 1)
	wantError(t, err, nil, "outside the destination", format.DigestString(app.Digest))
	damaged(app, app.Segments[0].Offset).Write(t, home, "other", "renamed.ovc")
	_, err = copyChild("../other/monday.ovc", "relative", 2)
	wantError(t, err, nil, "outside the destination")
	app.Write(t, home, "other", "renamed.ovc")
	result, err = copyChild("../other/monday.ovc", "relative", 2)
	must(t, err)
	wantCopied(t, result, "--c")
}
