package snapshots

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var ctx = context.Background()

// family is a base, an overlay and its snapshots, in one folder.
type family struct {
	t    testimage.TB
	dir  string
	opts synth.Options

	base    []byte
	newest  string // the overlay
	content []byte // of its disk
	count   int
}

func (f *family) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatalf("%v", err)
	}
}

func (f *family) path(name string) string { return filepath.Join(f.dir, name) }

func newFamily(t testimage.TB, dir string, base, launch []byte) *family {
	f := &family{t: t, dir: dir, base: base, content: slices.Clone(launch)}
	f.opts = synth.Options{CacheDir: f.path("cache"), Force: true}
	if base != nil {
		f.opts.Base = testimage.WriteBytes(t, f.path("base.img"), base)
	}
	summary, err := compile.Run(ctx, compile.Options{Disk: testimage.WriteBytes(t, f.path("app.img"), launch), Base: f.opts.Base})
	f.must(err)
	f.newest = summary.Output
	return f
}

// noisyFamily has a base of 4 MiB, whose second MiB the overlay replaces.
func noisyFamily(t testimage.TB, dir string) *family {
	base := testimage.Noise(1, 4*mib)
	return newFamily(t, dir, base, slices.Concat(base[:mib], testimage.Noise(2, mib), base[2*mib:]))
}

// guest is a served instance of the newest overlay. It keeps the family's content up to date.
type guest struct {
	*family
	instance string
	device   *synth.Device
	disk     *synth.Image
}

func (f *family) start() *guest {
	f.t.Helper()
	f.count++
	g := &guest{family: f, instance: f.path(fmt.Sprint("vm", f.count))}
	_, err := synth.Clone(ctx, f.newest, g.instance, synth.CloneOptions{})
	f.must(err)
	g.device, err = synth.Open(ctx, g.instance, synth.DeviceOptions{Options: f.opts, Prefetch: synth.PrefetchNone})
	f.must(err)
	g.disk = g.device.Images()[0]
	return g
}

func (g *guest) write(off int, data []byte) {
	g.t.Helper()
	_, err := g.disk.WriteAt(data, int64(off))
	g.must(err)
	copy(g.content[off:], data)
}

func (g *guest) zero(off, length int) {
	g.t.Helper()
	g.must(g.disk.Zero(int64(off), int64(length)))
	clear(g.content[off:][:length])
}

// commit makes the family's newest overlay.
func (g *guest) commit() *overlay.Info {
	g.t.Helper()
	summary, err := compile.Commit(ctx, g.instance, g.instance+".ovc", compile.CommitOptions{Options: g.opts})
	g.must(err)
	g.newest = summary.Output
	return summary.Overlay
}

// generation commits what change writes to a new instance, once that is closed.
func (f *family) generation(change func(*guest)) *overlay.Info {
	f.t.Helper()
	g := f.start()
	change(g)
	f.must(g.device.Close())
	return g.commit()
}

// synthesize writes the images of an overlay into the folder "out".
func (f *family) synthesize(location string) (*synth.Result, error) {
	file, err := os.Open(location)
	f.must(err)
	defer file.Close()
	opts := f.opts
	opts.Location = location
	return synth.Write(ctx, file, f.path("out")+"/", synth.WriteOptions{Options: opts})
}

func (f *family) verify(location string, opts synth.Options) (*synth.Result, error) {
	file, err := os.Open(location)
	f.must(err)
	defer file.Close()
	opts.Location = location
	return synth.Verify(ctx, file, opts)
}

// wantContent reads an overlay in every way, and requires the family's content.
func (f *family) wantContent(location string) {
	f.t.Helper()
	digest, err := hashtree.Of(ctx, testimage.Bytes(f.content), 1, nil)
	f.must(err)
	written, err := f.synthesize(location)
	f.must(err)
	verified, err := f.verify(location, f.opts)
	f.must(err)
	if want := format.DigestString(digest); written.Images[0].Digest != want || verified.Images[0].Digest != want {
		f.t.Fatalf("%s: synth gives the digest %s and verify %s, want %s", location, written.Images[0].Digest, verified.Images[0].Digest, want)
	}
	file, err := os.ReadFile(written.Images[0].Path)
	if f.must(err); !bytes.Equal(file, f.content) {
		f.t.Fatalf("%s is synthesized wrong", location)
	}
	f.wantServed(location)
}

func (f *family) wantServed(location string) {
	f.t.Helper()
	device, err := synth.Open(ctx, location, synth.DeviceOptions{Options: f.opts})
	f.must(err)
	defer device.Close()
	disk := device.Images()[0]
	// Only what NextData calls data is read, as by a client that asks for block status.
	served := make([]byte, disk.Size())
	for off := int64(0); ; {
		data, err := disk.NextData(off)
		if f.must(err); data.Len() == 0 {
			break
		}
		_, err = io.ReadFull(io.NewSectionReader(disk, data.Start, data.Len()), served[data.Start:data.End])
		f.must(err)
		off = data.End
	}
	if !bytes.Equal(served, f.content) {
		f.t.Fatalf("%s is served wrong", location)
	}
}
