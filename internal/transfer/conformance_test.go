package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/remote"
)

// TestConformance is the one suite that every back end passes.
func TestConformance(t *testing.T) {
	eachStore(t, func(t *testing.T, fresh func(string) place) {
		for name, test := range map[string]func(*testing.T, place){
			"ranges": testRanges, "chain": testChain, "renamed": testRenamedParent, "only-there": testParentOnlyThere,
			"taken": testTakenName, "damage": testDamage, "listing": testListing,
			"siblings": testSiblingsAtOnce, "rivals": testRivals, "forced": testForcedRivals,
		} {
			t.Run(name, func(t *testing.T) { test(t, fresh(name)) })
		}
		t.Run("elsewhere", func(t *testing.T) { testParentInAnotherFolder(t, fresh("apps"), fresh("vms")) })
	})
}

func testRanges(t *testing.T, p place) {
	o := storagetest.NewOverlay(t, 1, 20, nil)
	wantAbsent(t, p.from("app.ovc"))
	wantCopied(t, push(t, o.Write(t, t.TempDir(), "app.ovc"), p.write), "c")
	opts := quick
	opts.HeadSize = 64
	source, err := remote.Open(t.Context(), p.from("app.ovc"), opts)
	must(t, err)
	defer source.Close()
	random, asked := rand.New(rand.NewPCG(1, 1)), int64(64)
	for range 10 {
		off := random.Int64N(source.Size())
		length := random.Int64N(min(source.Size()-off, 5000) + 1)
		body, err := source.OpenRange(t.Context(), off, length)
		must(t, err)
		got, err := io.ReadAll(body)
		body.Close()
		if asked += length; err != nil || !bytes.Equal(got, o.Bytes[off:][:length]) {
			t.Errorf("the %d bytes at %d are wrong (%v)", length, off, err)
		}
	}
	if source.Size() != o.FileSize() || source.Fetched() > asked {
		t.Errorf("the size is %d, and %d bytes were fetched for %d", source.Size(), source.Fetched(), asked)
	}
}

func testChain(t *testing.T, p place) {
	dir, chain := family(t)
	wantCopied(t, push(t, dir+"/friday.ovc", p.to("vm.ovc")), "ccc")
	wantChain(t, p.from("vm.ovc"), chain...)
	wantCopied(t, push(t, dir+"/friday.ovc", p.to("vm.ovc")), "---")
	wantCopied(t, push(t, dir+"/monday.ovc", p.to("earlier.ovc")), "-c")

	home := t.TempDir()
	chain[2].Write(t, home, "mine.ovc")
	pulled, err := Copy(t.Context(), p.from("vm.ovc"), home, Options{Remote: quick})
	must(t, err)
	wantCopied(t, pulled, "-cc")
	wantChain(t, home+"/vm.ovc", chain[:2]...)
	if files, _ := os.ReadDir(home); len(files) != 3 {
		t.Errorf("the pull left %v", files)
	}

	alone, err := Copy(t.Context(), p.from("vm.ovc"), t.TempDir(), Options{Remote: quick, NoParents: true})
	must(t, err)
	wantCopied(t, alone, "c")
	_, err = Copy(t.Context(), p.from("vm.ovc"), t.TempDir(), Options{Remote: quick, Digest: format.DigestString(chain[1].Digest)})
	wantError(t, err, format.ErrDamaged, "was asked for")
}

func testRenamedParent(t *testing.T, p place) {
	dir, chain := family(t)
	push(t, dir+"/app.ovc", p.to("v1.ovc"))
	wantCopied(t, push(t, dir+"/monday.ovc", p.write), "-c")
	wantChain(t, p.from("monday.ovc"), chain[1:]...)
}

func testParentOnlyThere(t *testing.T, p place) {
	dir, chain := family(t)
	orphan := chain[0].Write(t, t.TempDir(), "friday.ovc")
	_, err := tryPush(t.Context(), orphan, p.write, false)
	wantError(t, err, nil, "is missing", format.DigestString(chain[1].Digest))
	wantAbsent(t, p.from("friday.ovc"))

	push(t, dir+"/monday.ovc", p.to("renamed.ovc"))
	wantCopied(t, push(t, orphan, p.write), "--c")
	wantChain(t, p.from("friday.ovc"), chain...)
}

func testParentInAnotherFolder(t *testing.T, apps, vms place) {
	dir, chain := family(t)
	app := chain[2]
	push(t, dir+"/app.ovc", apps.write)
	child := storagetest.NewOverlay(t, 9, 1, app.At(lineage.Record(vms.to("vm.ovc"), apps.to("app.ovc"))))
	if _, local := remote.Path(apps.write); local {
		child = storagetest.NewOverlay(t, 9, 1, app.At("../apps/app.ovc"))
	}
	wantCopied(t, push(t, child.Write(t, t.TempDir(), "vm.ovc"), vms.write), "-c")
	_, err := tryPush(t.Context(), storagetest.NewOverlay(t, 10, 1, nil).Write(t, dir, "next.ovc"), apps.to("app.ovc"), true)
	must(t, err)
	wantChain(t, vms.from("vm.ovc"), child, app)
}

func testTakenName(t *testing.T, p place) {
	dir, chain := family(t)
	push(t, dir+"/app.ovc", p.write)
	_, err := tryPush(t.Context(), dir+"/friday.ovc", p.to("app.ovc"), false)
	wantError(t, err, fs.ErrExist, "--force", format.DigestString(chain[2].Digest))
	wantChain(t, p.from("app.ovc"), chain[2])
	wantAbsent(t, lineage.ByDigest(p.from("app.ovc"), chain[1].Digest))

	// It replaces its own ancestor.
	result, err := tryPush(t.Context(), dir+"/friday.ovc", p.to("app.ovc"), true)
	must(t, err)
	wantChain(t, p.from("app.ovc"), chain...)
	wantChain(t, result.Kept, chain[2])

	_, err = tryPush(t.Context(), dir+"/friday.ovc", result.Kept, true)
	wantError(t, err, nil, "is kept for")
	wantChain(t, result.Kept, chain[2])
}

func testDamage(t *testing.T, p place) {
	dir, chain := family(t)
	app := chain[2]
	for _, at := range []int64{40, app.HeadSize - 1, app.Segments[3].Offset, app.FileSize() - 1} {
		app.Bytes[at]++
		app.Write(t, dir, "app.ovc")
		app.Bytes[at]--
		for _, name := range []string{"app.ovc", "monday.ovc"} {
			if _, err := tryPush(t.Context(), dir+"/"+name, p.write, false); !errors.Is(err, format.ErrDamaged) && !lineage.IsMissing(err) {
				t.Errorf("with damage at %d, pushing %s gives %v", at, name, err)
			}
		}
	}
	for _, name := range []string{"app.ovc", "monday.ovc", storage.DigestName(app.Digest)} {
		wantAbsent(t, p.from(name))
	}
}

func testListing(t *testing.T, p place) {
	dir, chain := family(t)
	push(t, dir+"/monday.ovc", p.write)
	entries, err := List(t.Context(), p.from("monday.ovc"), quick)
	must(t, err)
	if strings.HasPrefix(p.read, "http") {
		_, err := List(t.Context(), p.read, quick)
		wantError(t, err, errors.ErrUnsupported)
		_, err = tryPush(t.Context(), dir+"/app.ovc", p.read, false)
		wantError(t, err, errors.ErrUnsupported, p.read)
	}
	all, err := List(t.Context(), strings.TrimSuffix(p.write, "/"), quick)
	must(t, err)
	var got []string
	for _, e := range slices.Concat(entries, all) {
		got = append(got, fmt.Sprint(storage.Name(e.Location) == "monday.ovc", e.Size, e.Digest, e.Parent, e.Problem))
	}
	app := format.DigestString(chain[2].Digest)
	monday := fmt.Sprint(true, chain[1].FileSize(), format.DigestString(chain[1].Digest), app, "")
	if want := []string{monday, monday, fmt.Sprint(false, chain[2].FileSize(), app, "", "")}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	_, err = List(t.Context(), p.from("absent.ovc"), quick)
	wantError(t, err, fs.ErrNotExist)
}

const crowd = 6

func children(t *testing.T, dir string, parent storagetest.Overlay) (overlays []storagetest.Overlay, paths []string) {
	for i := range crowd {
		overlays = append(overlays, storagetest.NewOverlay(t, uint64(100+i), 2, parent.At("app.ovc")))
		paths = append(paths, overlays[i].Write(t, dir, fmt.Sprintf("vm%d.ovc", i)))
	}
	return overlays, paths
}

// testSiblingsAtOnce has a reader watch: what it can open is whole, and has its parent.
func testSiblingsAtOnce(t *testing.T, p place) {
	dir, chain := family(t)
	overlays, paths := children(t, dir, chain[2])
	done := make(chan error, 1)
	go func() {
		done <- errors.Join(together(crowd, func(i int) error {
			_, err := tryPush(t.Context(), paths[i], p.write, false)
			return err
		})...)
	}()
	for len(done) == 0 {
		if _, err := readAll(t.Context(), p.from("vm0.ovc")); !errors.Is(err, fs.ErrNotExist) {
			wantChain(t, p.from("vm0.ovc"), overlays[0], chain[2])
			break
		}
	}
	must(t, <-done)
	for i, o := range overlays {
		wantChain(t, p.from(fmt.Sprintf("vm%d.ovc", i)), o, chain[2])
	}
}

func testRivals(t *testing.T, p place) {
	dir, chain := family(t)
	overlays, paths := children(t, dir, chain[2])
	var winners []storagetest.Overlay
	for i, err := range together(crowd, func(i int) error {
		_, err := tryPush(t.Context(), paths[i], p.to("one.ovc"), false)
		return err
	}) {
		if err == nil {
			winners = append(winners, overlays[i])
		} else {
			wantError(t, err, fs.ErrExist)
		}
	}
	// A registry's answer rests on timing, so there the promise is that no winner is lost.
	if len(winners) > 1 && storage.InRegistry(p.write) {
		for _, o := range winners {
			wantChain(t, lineage.ByDigest(p.from("one.ovc"), o.Digest), o)
		}
		return
	}
	if len(winners) != 1 {
		t.Fatalf("%d pushes got the name", len(winners))
	}
	wantChain(t, p.from("one.ovc"), winners[0], chain[2])
}

func testForcedRivals(t *testing.T, p place) {
	dir, chain := family(t)
	overlays, paths := children(t, dir, chain[2])
	must(t, errors.Join(together(3, func(i int) error {
		_, err := tryPush(t.Context(), paths[i], p.to("one.ovc"), true)
		return err
	})...))
	for _, o := range overlays[:3] {
		location, err := new(lineage.Finder).Expected(t.Context(), p.from("child.ovc"), *o.At(lineage.Record(p.from("child.ovc"), p.from("one.ovc"))))
		must(t, err)
		wantChain(t, location, o, chain[2])
	}
}
