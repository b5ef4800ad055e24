package snapshots

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/fetch/fetchtest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

func (g *guest) drawChange(t *rapid.T) {
	place := func(name string, size int) int {
		off := rapid.IntRange(0, size-1).Draw(t, name)
		return off - off%rapid.SampledFrom([]int{1, 512, chunk.Size, chunk.Size}).Draw(t, "alignment")
	}
	off := place("offset", len(g.content))
	length := min(len(g.content)-off, rapid.SampledFrom([]int{1, 700, chunk.Size, 3*chunk.Size + 1, 80 * kib}).Draw(t, "length"))
	source := g.content
	switch rapid.IntRange(0, 6).Draw(t, "kind") {
	case 0:
		g.zero(off, length)
		return
	case 1:
		source = bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, length)
	case 2:
		source = testimage.Text(rapid.Uint64().Draw(t, "seed"), 2*length)
	case 3:
		source = g.base
	case 4:
		data := slices.Clone(g.content[off:][:length])
		data[length/2] += rapid.Byte().Draw(t, "difference")
		g.write(off, data)
		return
	}
	from := place("source", len(source))
	g.write(off, slices.Clone(source[from:min(from+length, len(source))]))
}

func TestRandomChains(t *testing.T) {
	base := slices.Concat(testimage.Text(1, 300*kib), make([]byte, 300*kib), testimage.Noise(2, 40*kib))
	launch := slices.Concat(base[:100*kib], testimage.Text(3, 100*kib), base[8*kib:], []byte("tail"))
	check := rapid.Custom(func(t *rapid.T) bool {
		dir, err := os.MkdirTemp("", "chain")
		if err != nil {
			t.Fatal(err)
		}
		defer os.RemoveAll(dir)
		f := newFamily(t, dir, base, launch)
		if rapid.Bool().Draw(t, "no cache") {
			f.opts.CacheDir = ""
		}
		for range rapid.IntRange(1, 7).Draw(t, "commits") {
			f.generation(func(g *guest) {
				for range rapid.IntRange(0, 12).Draw(t, "changes") {
					g.drawChange(t)
				}
			})
		}
		f.wantContent(f.newest)
		flat, err := compile.Flatten(ctx, f.newest, f.path("flat.ovc"), compile.FlattenOptions{Options: f.opts})
		if f.must(err); flat.Overlay.Parent != nil || len(flat.Overlay.Features) > 0 {
			t.Fatalf("the flat overlay has the parent %v and the features %v", flat.Overlay.Parent, flat.Overlay.Features)
		}
		f.wantContent(flat.Output)
		return true
	})
	for seed := range 20 {
		check.Example(seed)
	}
}

func TestCommitStoresNothingThatTheChainHas(t *testing.T) {
	for _, cached := range []bool{true, false} {
		f := noisyFamily(t, t.TempDir())
		if !cached {
			f.opts.CacheDir = ""
		}
		app, own := slices.Clone(f.content[mib:2*mib]), testimage.Noise(3, 256*kib)
		f.generation(func(g *guest) { g.write(mib, own) })
		info := f.generation(func(g *guest) {
			g.write(0, f.base[3*mib:][:256*kib])
			g.write(256*kib, f.base[mib:][:256*kib]) // which the overlay replaced
			g.write(512*kib, app[:256*kib])          // which the first snapshot replaced
			g.write(768*kib, app[512*kib:][:256*kib])
			g.write(2*mib, own)
			g.write(3*mib, f.base[3*mib:]) // the same again
			g.write(mib+512*kib, testimage.Noise(4, 64*kib))
			g.write(mib+768*kib, testimage.Noise(4, 64*kib))
		})
		if s := info.Sources; s.Stored != 64*kib || s.Repeated != 64*kib || s.FromBase != 1280*kib || info.Size > 65*kib {
			t.Errorf("with a cache: %v: %d bytes from %+v", cached, info.Size, s)
		}
		f.wantContent(f.newest)
	}
}

func TestSmallChangesAreDeltasOnlyToTheOldestOverlays(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	for generation := 1; generation <= 6; generation++ {
		info := f.generation(func(g *guest) {
			data := slices.Clone(f.content[mib:][:256*kib])
			for off := generation; off < len(data); off += chunk.Size {
				data[off]++
			}
			g.write(mib, data)
		})
		if isDelta := info.Size < 8*kib; isDelta != (generation <= 4) {
			t.Errorf("commit %d takes %d bytes", generation, info.Size)
		}
	}
	f.wantContent(f.newest)
}

func TestCommitIsReproducible(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	g.write(5, testimage.Text(1, 3*mib))
	g.write(3*mib, f.base[:64*kib])
	served := g.commit()
	f.must(g.device.Close())
	f.opts.Threads, f.opts.CacheDir = 1, ""
	if closed := g.commit(); closed.Digest != served.Digest {
		t.Errorf("the same writes give %s and %s", served.Digest, closed.Digest)
	}
}

// A base that is wrong in one place shows which places a commit reads.
func TestCommitReadsTheBaseOnlyWhereItNeedsTo(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	g.write(100, []byte("change"))
	f.must(g.device.Close())
	commitWithWrongByte := func(off int) error {
		wrong := slices.Clone(f.base)
		wrong[off]++
		testimage.WriteBytes(t, f.opts.Base, wrong)
		defer testimage.WriteBytes(t, f.opts.Base, f.base)
		_, err := compile.Commit(ctx, g.instance, f.path("s.ovc"), compile.CommitOptions{Options: f.opts})
		return err
	}
	if err := commitWithWrongByte(103); !errors.Is(err, synth.ErrWrongBase) {
		t.Errorf("with a base that is wrong under the write: %v", err)
	}
	f.must(commitWithWrongByte(3 * mib))
	f.wantContent(f.path("s.ovc"))
	f.opts.CacheDir = ""
	if err := commitWithWrongByte(3 * mib); !errors.Is(err, synth.ErrWrongBase) {
		t.Errorf("with no cache to vouch for the base: %v", err)
	}
}

func TestCloneAndCommitFetchLittleOfALargeParent(t *testing.T) {
	f := newFamily(t, t.TempDir(), nil, testimage.Noise(1, 24*mib))
	file, err := os.ReadFile(f.newest)
	f.must(err)
	web := fetchtest.Serve(t, file)
	f.must(os.Remove(f.newest))
	f.newest = web.URL
	g := f.start()
	for off := 0; off < 24*mib; off += mib {
		g.write(off+1, []byte("x"))
	}
	if asked := web.AskedWithin(0, int64(len(file))); asked > 4*kib {
		t.Errorf("%d bytes were fetched to clone and write", asked)
	}
	// What the guest reads is known to the commit, wherever it lies in the parent.
	copied := make([]byte, 512*kib)
	_, err = g.disk.ReadAt(copied, 23*mib+512*kib)
	f.must(err)
	g.write(8*kib, copied)
	f.must(g.device.Close())
	if info := g.commit(); info.Size > 2*kib {
		t.Errorf("the snapshot takes %d bytes", info.Size)
	}
	if asked := web.AskedWithin(0, int64(len(file))); asked > 11*mib {
		t.Errorf("%d bytes were fetched in all", asked)
	}
	if _, err := f.synthesize(f.newest); !errors.Is(err, synth.ErrWrongBase) || !strings.Contains(err.Error(), web.URL) {
		t.Errorf("a file made ovc ask a server, or its parent is not named: %v", err)
	}
	f.opts.Parents = []string{web.URL}
	f.wantContent(f.newest)
}

func TestHugeImage(t *testing.T) {
	f := &family{t: t, dir: t.TempDir()}
	summary, err := compile.Run(ctx, compile.Options{Disk: testimage.Write(t, f.path("huge.img"), 1<<40, map[int64][]byte{1 << 39: []byte("middle")})})
	f.must(err)
	f.newest = summary.Output
	g := f.start()
	_, err = g.disk.WriteAt([]byte("end"), 1<<40-3)
	f.must(errors.Join(err, g.disk.Zero(0, 1<<39+3), g.device.Close()))
	g.commit()
	_, err = f.synthesize(f.newest)
	f.must(err)
	want := testimage.Write(t, f.path("want.img"), 1<<40, map[int64][]byte{1<<39 + 3: []byte("dle"), 1<<40 - 3: []byte("end")})
	testimage.AssertEqual(t, want, f.path("out/huge.img"))
}

// The guest numbers its writes and goes round the disk, so a moment holds consecutive numbers.
func TestCommitOfAServedInstanceIsOneMoment(t *testing.T) {
	const places, step = 64, 64 * kib
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	placeOf := func(number uint64) int64 { return int64(number * 37 % places * step) }
	write := func(number uint64) {
		if _, err := g.disk.WriteAt(bytes.Repeat(binary.LittleEndian.AppendUint64(nil, number), step/8), placeOf(number)); err != nil {
			t.Error(err)
		}
	}
	for number := range uint64(places) {
		write(number)
	}
	var stop atomic.Bool
	var writing sync.WaitGroup
	writing.Go(func() {
		for number := uint64(places); !stop.Load(); number++ {
			write(number)
		}
	})
	defer func() {
		stop.Store(true)
		writing.Wait()
		f.must(g.device.Close())
	}()
	for range 4 {
		g.commit()
		_, err := f.synthesize(f.newest)
		f.must(err)
		disk, err := os.ReadFile(f.path("out/app.img"))
		f.must(err)
		var numbers []uint64
		for block := range slices.Chunk(disk, step) {
			if !bytes.Equal(block[8:], block[:step-8]) {
				t.Fatal("a write is torn")
			}
			numbers = append(numbers, binary.LittleEndian.Uint64(block))
		}
		if slices.Max(numbers)-slices.Min(numbers) != places-1 {
			t.Fatalf("the disk never held these writes at once: %v", numbers)
		}
	}
}

func TestCloneOfAnInstance(t *testing.T) {
	f := noisyFamily(t, t.TempDir())
	g := f.start()
	g.write(3, testimage.Text(1, mib))
	g.zero(500, 2*chunk.Size)
	// The path is too long for a socket's address.
	served, closed := f.path(strings.Repeat("long", 30)), f.path("closed")
	_, err := synth.Clone(ctx, g.instance, served, synth.CloneOptions{})
	f.must(err)
	_, err = g.disk.WriteAt([]byte("later"), 100)
	f.must(errors.Join(err, g.device.Close()))

	device, err := synth.Open(ctx, served, synth.DeviceOptions{Options: f.opts})
	f.must(err)
	_, err = synth.Clone(ctx, served, f.path("again"), synth.CloneOptions{})
	f.must(errors.Join(err, device.Close()))
	_, err = synth.Clone(ctx, f.path("again"), closed, synth.CloneOptions{})
	f.must(err)
	f.wantServed(closed)
	if _, err := synth.Clone(ctx, f.newest, closed, synth.CloneOptions{}); err == nil || !strings.Contains(err.Error(), "not empty") {
		t.Errorf("cloning over an instance: %v", err)
	}
	f.wantServed(closed)
}
