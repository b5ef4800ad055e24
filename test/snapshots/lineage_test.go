package snapshots

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

func change(seed uint64) func(*guest) {
	return func(g *guest) { g.write(int(seed)*5000, testimage.Text(seed, 9000)) }
}

func TestParentsAreFoundByDigest(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	root := f.newest
	first := f.generation(change(1))
	f.generation(change(2))

	f.must(os.Rename(root, f.path("renamed.ovc")))
	f.wantContent(f.newest)

	// Another overlay under the recorded name must not pass for it.
	f.must(errors.Join(os.Mkdir(f.path("away"), 0o755), os.Rename(f.path("renamed.ovc"), f.path("away/app.ovc")), os.Link(f.newest, root)))
	_, synthErr := f.synthesize(f.newest)
	_, verifyErr := f.verify(f.newest, synth.Options{})
	_, openErr := synth.Open(ctx, f.newest, synth.DeviceOptions{Options: f.opts})
	for _, err := range []error{synthErr, verifyErr, openErr} {
		if !errors.Is(err, synth.ErrWrongBase) || !strings.Contains(err.Error(), first.Parent.Digest) || !strings.Contains(err.Error(), `"app.ovc"`) {
			t.Errorf("the missing parent is not named: %v", err)
		}
	}
	f.opts.Parents = []string{f.path("away/app.ovc")}
	f.wantContent(f.newest)
}

func TestChainOnAWebServer(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	f.generation(change(1))
	f.generation(change(2))
	web := httptest.NewServer(http.FileServer(http.Dir(f.dir)))
	defer web.Close()
	f.opts.CacheDir = ""
	f.wantServed(web.URL + "/vm2.ovc")
}

func TestDamageToAnAncestorIsFound(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	root := f.newest
	f.generation(change(1))
	file, err := os.ReadFile(root)
	f.must(err)
	damage := func(off int) {
		damaged := slices.Clone(file)
		damaged[off]++
		testimage.WriteBytes(t, root, damaged)
	}
	wantNamedOnce := func(_ *synth.Result, err error) {
		t.Helper()
		if !errors.Is(err, overlay.ErrDamaged) || strings.Count(err.Error(), root) != 1 {
			t.Errorf("got %v", err)
		}
	}
	damage(len(file) / 2)
	wantNamedOnce(f.synthesize(f.newest))
	wantNamedOnce(f.verify(f.newest, f.opts))
	wantNamedOnce(f.verify(f.newest, synth.Options{}))
	_, err = compile.Flatten(ctx, f.newest, f.path("flat.ovc"), compile.FlattenOptions{Options: f.opts})
	wantNamedOnce(nil, err)

	damage(len(file) - 1) // The notes, which only Verify reads.
	wantNamedOnce(f.verify(f.newest, f.opts))
	wantNamedOnce(f.verify(f.newest, synth.Options{}))
}

func TestVerifyStopsAtTheFirstDamage(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	parent, err := os.ReadFile(f.newest)
	f.must(err)
	f.generation(change(1))
	web := fetchtest.Serve(t, parent)
	file, err := os.ReadFile(f.newest)
	f.must(err)
	testimage.WriteBytes(t, f.newest, file[:len(file)-1])
	result, err := f.verify(f.newest, synth.Options{Parents: []string{web.URL}})
	if asked := web.AskedWithin(0, int64(len(parent))); result != nil || !errors.Is(err, overlay.ErrDamaged) || asked > 4*kib {
		t.Errorf("got %v and %v, after fetching %d bytes of the parent", result, err, asked)
	}
}

func TestBasePublishedAsAnOverlay(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	baseImage := f.opts.Base
	published, err := compile.Run(ctx, compile.Options{Disk: baseImage, Exact: true})
	f.must(err)

	// An overlay that was compiled against the image takes the published one in its place.
	f.opts.Base = published.Output
	f.wantContent(f.newest)
	f.generation(change(1))
	f.wantContent(f.newest)
	flat, err := compile.Flatten(ctx, f.newest, f.path("flat.ovc"), compile.FlattenOptions{Options: f.opts})
	f.must(err)
	f.opts.Base = baseImage
	f.wantContent(flat.Output)

	// One that was compiled against the overlay finds it, or takes the image.
	disk := testimage.WriteBytes(t, f.path("next.img"), f.content)
	child, err := compile.Run(ctx, compile.Options{Disk: disk, Base: published.Output})
	if f.must(err); child.Overlay.Size > mib+20*kib || child.Overlay.Parent.Digest != published.Overlay.Digest {
		t.Errorf("the child has %d bytes and the parent %v", child.Overlay.Size, child.Overlay.Parent)
	}
	f.opts.Base, f.newest = "", child.Output
	f.generation(change(2))
	f.wantContent(f.newest)

	// A snapshot is a base too.
	f.content = slices.Concat(f.content, []byte("more"))
	grandchild, err := compile.Run(ctx, compile.Options{Disk: testimage.WriteBytes(t, f.path("last.img"), f.content), Base: f.newest})
	if f.must(err); grandchild.Overlay.Size > kib {
		t.Errorf("the overlay on a snapshot has %d bytes", grandchild.Overlay.Size)
	}
	f.wantContent(grandchild.Output)
	f.must(os.Remove(published.Output))
	f.opts.Base = baseImage
	f.wantContent(grandchild.Output)

	other, err := compile.Run(ctx, compile.Options{Disk: disk, Output: f.path("other.ovc")})
	f.must(err)
	f.opts.Base = other.Output
	if _, err := f.synthesize(f.path("app.ovc")); !errors.Is(err, synth.ErrWrongBase) || !strings.Contains(err.Error(), "does not make the base") {
		t.Errorf("with an overlay of another base: %v", err)
	}
}

func TestProfilesOutliveReorderAndFlatten(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	f.generation(func(g *guest) { g.write(0, testimage.Noise(5, 512*kib)) })
	trace := f.path("trace")
	device, err := synth.Open(ctx, f.newest, synth.DeviceOptions{Options: f.opts, Record: trace})
	f.must(err)
	_, err = device.Images()[0].ReadAt(make([]byte, 64*kib), 256*kib)
	f.must(errors.Join(err, device.Close(), os.Mkdir(f.path("elsewhere"), 0o755)))

	file, err := os.Open(f.newest)
	f.must(err)
	defer file.Close()
	opts := f.opts
	opts.Location = f.newest
	reordered, err := compile.Reorder(ctx, file, f.path("elsewhere/hot.ovc"), compile.ReorderOptions{Options: opts, Profiles: []string{trace}})
	f.must(err)
	f.wantContent(reordered.Output)
	flat, err := compile.Flatten(ctx, reordered.Output, f.path("flat.ovc"), compile.FlattenOptions{Options: f.opts})
	f.must(err)
	for _, summary := range []*compile.Summary{reordered, flat} {
		if hot := summary.Overlay.HotSize; hot < 64*kib || hot > 65*kib {
			t.Errorf("%s has %d hot bytes", summary.Output, hot)
		}
	}
}

func TestASnapshotNeedsNoMoreOfAPublishedBaseThanItsParentDoes(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	baseImage, extra := f.opts.Base, testimage.Noise(9, 64*kib)
	published, err := compile.Run(ctx, compile.Options{Disk: baseImage, Exact: true, Attachments: []string{testimage.WriteBytes(t, f.path("extra"), extra)}})
	f.must(err)
	f.opts.Base = published.Output
	info := f.generation(func(g *guest) {
		g.write(0, extra)
		g.write(3*mib, f.base[mib:][:256*kib])
	})
	if info.Sources.FromBase != 256*kib {
		t.Errorf("the sources are %+v", info.Sources)
	}
	f.opts.Base = baseImage
	f.wantContent(f.newest)
}

func TestAnOverlayGivenAsTheBaseIsNotTakenAtItsWord(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	f.must(g.device.Close())
	g.commit()
	app, err := os.Open(f.path("app.ovc"))
	f.must(err)
	defer app.Close()
	index, err := format.Read(app, "")
	f.must(err)
	liar := &format.Index{Images: []format.Image{{Identity: index.Bases[0], Base: format.NoBase, Map: format.Map{{Kind: format.Fill, From: 1, Len: index.Bases[0].Size}}}}}
	head, err := liar.Marshal()
	f.must(err)
	f.opts.Base = testimage.WriteBytes(t, f.path("liar.ovc"), head)
	_, openErr := synth.Open(ctx, f.newest, synth.DeviceOptions{Options: f.opts})
	_, commitErr := compile.Commit(ctx, g.instance, f.path("s.ovc"), compile.CommitOptions{Options: f.opts})
	for _, err := range []error{openErr, commitErr} {
		if !errors.Is(err, overlay.ErrDamaged) || !strings.Contains(err.Error(), "liar.ovc") {
			t.Errorf("got %v", err)
		}
	}
}

func TestAnInstanceMovesWithItsOverlay(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	g.write(7, []byte("written"))
	moved := t.TempDir()
	f.must(errors.Join(g.device.Close(), os.Rename(g.instance, moved+"/vm"), os.Rename(f.newest, moved+"/app.ovc")))
	f.wantServed(moved + "/vm")
}

// writeEmptyChain writes overlays of zeros, each of which copies twice from all of its parent's.
func writeEmptyChain(f *family, length int) (newest string) {
	var parent *format.Index
	for n := range length {
		size := int64(512*kib + n)
		digest, err := hashtree.Of(ctx, testimage.Bytes(make([]byte, size)), 1, nil)
		f.must(err)
		img := format.Image{Identity: format.Identity{Name: "disk", Size: size, Digest: digest}, Base: format.NoBase}
		index := &format.Index{}
		if parent != nil {
			index.Parent, index.Bases = &format.Parent{Digest: parent.Digest, Location: newest}, []format.Identity{parent.Images[0].Identity}
			img.Map = img.Map.Append(format.Extent{Kind: format.FromBase, Len: 256 * kib}).Append(format.Extent{Kind: format.FromBase, Len: 256 * kib})
		}
		img.Map = img.Map.Append(format.Extent{Kind: format.Zero, Len: size - img.Map.Size()})
		index.Images = []format.Image{img}
		head, err := index.Marshal()
		f.must(err)
		parent, newest = index, testimage.WriteBytes(f.t, f.path(fmt.Sprint(n, ".ovc")), head)
	}
	return newest
}

func TestTheLongestChain(t *testing.T) {
	f := &family{t: t, dir: t.TempDir()}
	tooLong := writeEmptyChain(f, lineage.MaxDepth+2)
	f.newest = f.path(fmt.Sprint(lineage.MaxDepth, ".ovc"))
	_, err := f.verify(f.newest, f.opts)
	f.must(err)
	g := f.start()
	f.must(g.device.Close())
	_, openErr := f.verify(tooLong, f.opts)
	_, commitErr := compile.Commit(ctx, g.instance, f.path("s.ovc"), compile.CommitOptions{})
	_, compileErr := compile.Run(ctx, compile.Options{Disk: testimage.Write(t, f.path("disk.img"), kib, nil), Base: f.newest})
	for _, err := range []error{openErr, commitErr, compileErr} {
		if !errors.Is(err, lineage.ErrTooDeep) {
			t.Errorf("got %v", err)
		}
	}
}
