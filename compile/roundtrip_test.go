package compile_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

// rebuild compiles, verifies and synthesizes into the folder "out" beside the disk.
func rebuild(t testimage.TB, opts compile.Options) (*compile.Summary, []synth.Output) {
	t.Helper()
	opts.Force = true
	summary, err := compile.Run(context.Background(), opts)
	if err != nil {
		t.Fatalf("compile: %v", err)
	}
	packed, err := os.ReadFile(summary.Output)
	if err != nil {
		t.Fatalf("%v", err)
	}
	runtime := synth.Options{Base: opts.Base, BaseMemory: opts.BaseMemory, Force: true, Threads: opts.Threads}
	if verified, err := synth.Verify(context.Background(), bytes.NewReader(packed), runtime); err != nil || !verified.Rebuilt {
		t.Fatalf("verify: %+v, %v", verified, err)
	}
	result, err := synth.Write(context.Background(), bytes.NewReader(packed), filepath.Join(filepath.Dir(opts.Disk), "out")+"/", synth.WriteOptions{Options: runtime})
	if err != nil {
		t.Fatalf("synth: %v", err)
	}
	return summary, result.Images
}

// roundTrip is rebuild, and fails unless every image comes back bit for bit.
func roundTrip(t testimage.TB, opts compile.Options) *overlay.Info {
	t.Helper()
	summary, outputs := rebuild(t, opts)
	originals := slices.DeleteFunc(append([]string{opts.Disk, opts.Memory}, opts.Attachments...), func(path string) bool { return path == "" })
	for i, original := range originals {
		testimage.AssertEqual(t, original, outputs[i].Path)
	}
	return summary.Overlay
}

// pair writes a base and a launch disk into a new folder.
func pair(t *testing.T, base, launch []byte) compile.Options {
	t.Helper()
	dir := t.TempDir()
	return compile.Options{Base: testimage.WriteBytes(t, dir+"/base.img", base), Disk: testimage.WriteBytes(t, dir+"/launch.img", launch)}
}

func TestEdgeLengths(t *testing.T) {
	lengths := []int{0, 1, 4096, 4097, 512*kib - 1, 512 * kib, mib + 512}
	content := testimage.Text(1, 2*mib)
	for _, launch := range lengths {
		opts := pair(t, nil, content[:launch])
		opts.Base = ""
		roundTrip(t, opts)
		for _, base := range lengths {
			t.Run(fmt.Sprintf("%d on %d", launch, base), func(t *testing.T) {
				if sources := roundTrip(t, pair(t, content[:base], content[:launch])).Sources; launch <= base && sources.Stored > 0 {
					t.Errorf("a prefix of the base has %d bytes stored", sources.Stored)
				}
				roundTrip(t, pair(t, testimage.Noise(2, base), content[:launch]))
			})
		}
	}
}

func TestEditsAcrossTheTwoAndFourGiBMarks(t *testing.T) {
	dir := t.TempDir()
	base, launch := map[int64][]byte{}, map[int64][]byte{}
	for i, mark := range []int64{2 * gib, 4 * gib} {
		old := testimage.Noise(uint64(i), 64*kib)
		base[mark-32*kib], launch[mark-32*kib] = old, slices.Concat(old[:32*kib-100], testimage.Text(uint64(i), 200), old[32*kib+100:])
	}
	launch[5*gib+1] = base[4*gib-32*kib]
	info := roundTrip(t, compile.Options{Base: testimage.Write(t, dir+"/base.img", 5*gib, base), Disk: testimage.Write(t, dir+"/launch.img", 6*gib+512, launch)})
	if info.Size > 2*kib {
		t.Errorf("two small edits and a copy take %d bytes", info.Size)
	}
}

func TestMovedDataCostsAFewKiB(t *testing.T) {
	data := testimage.Noise(1, 8*mib)
	for _, shift := range []int64{gib, gib + 512, gib + 1237} {
		dir := t.TempDir()
		info := roundTrip(t, compile.Options{
			Base: testimage.Write(t, dir+"/base.img", 2*gib, map[int64][]byte{mib: data}),
			Disk: testimage.Write(t, dir+"/launch.img", 2*gib, map[int64][]byte{mib + shift: data}),
		})
		if info.Size > 2*kib {
			t.Errorf("8 MiB moved by %d take %d bytes", shift, info.Size)
		}
	}
}

func TestZerosOverBaseDataAndOverAnOldTarget(t *testing.T) {
	base := testimage.Noise(1, 3*mib)
	launch := slices.Clone(base)
	clear(launch[8*kib : 2*mib+100])
	opts := pair(t, base, launch)
	target := filepath.Join(filepath.Dir(opts.Disk), "out", "launch.img")
	if err := os.Mkdir(filepath.Dir(target), 0o777); err != nil {
		t.Fatal(err)
	}
	testimage.WriteBytes(t, target, bytes.Repeat([]byte{0xff}, 4*mib))
	if sources := roundTrip(t, opts).Sources; sources.Zero != 2*mib-8*kib {
		t.Errorf("%d bytes are zeros, want %d", sources.Zero, 2*mib-8*kib)
	}
	file, err := image.Open(t.Context(), target, image.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if allocated, err := chunk.Allocated(file); err != nil || allocated > mib+128*kib {
		t.Errorf("the output has %d bytes allocated (%v), want about 1 MiB", allocated, err)
	}
}

func TestTerabyteOfHoles(t *testing.T) {
	dir := t.TempDir()
	const size = 1 << 40
	old := testimage.Noise(1, 64*kib)
	info := roundTrip(t, compile.Options{
		Base: testimage.Write(t, dir+"/base.img", size, map[int64][]byte{size / 2: old}),
		Disk: testimage.Write(t, dir+"/launch.img", size, map[int64][]byte{size / 2: old, size - 64*kib: old}),
	})
	if info.Size > kib {
		t.Errorf("the overlay takes %d bytes", info.Size)
	}
}

func TestEachKindOfChunk(t *testing.T) {
	noise := func(seed uint64) []byte { return testimage.Noise(seed, chunk.Size) }
	edited := noise(3)
	edited[77]++
	dir := t.TempDir()
	info := roundTrip(t, compile.Options{
		Base:       testimage.WriteBytes(t, dir+"/base.img", slices.Concat(noise(1), noise(2), noise(3))),
		BaseMemory: testimage.WriteBytes(t, dir+"/base.mem", noise(4)),
		Disk: testimage.WriteBytes(t, dir+"/launch.img", slices.Concat(
			noise(1), make([]byte, chunk.Size), edited, bytes.Repeat([]byte{7}, chunk.Size), noise(4), noise(5), noise(5))),
		Memory: testimage.WriteBytes(t, dir+"/launch.mem", slices.Concat(noise(5), noise(2), noise(6))),
	})
	const c = chunk.Size
	disk := overlay.Sources{Unchanged: c, Zero: c, Filled: c, FromBase: c, Stored: 2 * c, Repeated: c}
	memory := overlay.Sources{Repeated: c, FromBase: c, Stored: c}
	if info.Images[0].Sources != disk || info.Images[1].Sources != memory || info.Delta != c {
		t.Errorf("disk %+v, memory %+v, %d bytes of deltas; want %+v, %+v, %d", info.Images[0].Sources, info.Images[1].Sources, info.Delta, disk, memory, c)
	}
}

func TestRunsArePreferredToFirstMatches(t *testing.T) {
	// Every other chunk of the run also stands alone earlier in the base.
	var scattered, run []byte
	for i := range uint64(512) {
		data := testimage.Noise(i, chunk.Size)
		if run = append(run, data...); i%2 == 1 {
			scattered = append(data, scattered...)
		}
	}
	base := slices.Concat(scattered, run)
	withDecoys := roundTrip(t, pair(t, base, slices.Concat(base, run))).HeadSize
	without := roundTrip(t, pair(t, run, slices.Concat(run, run))).HeadSize
	if withDecoys > without+16 {
		t.Errorf("the map takes %d bytes with decoys and %d without", withDecoys, without)
	}
}

func TestImagesWithOneNameAreNumbered(t *testing.T) {
	opts := pair(t, []byte("base"), []byte("launch"))
	opts.Memory = testimage.WriteBytes(t, t.TempDir()+"/Launch.img", []byte("memory"))
	opts.Attachments = []string{testimage.WriteBytes(t, t.TempDir()+"/a\\b\n\xff", []byte("state"))}
	if images := roundTrip(t, opts).Images; images[1].Name != "Launch-2.img" || images[2].Name != "a_b__" {
		t.Errorf("the images are named %q and %q", images[1].Name, images[2].Name)
	}
}

// drawImage returns an image made by editing start with pieces of the sources.
func drawImage(t *rapid.T, start []byte, sources ...[]byte) []byte {
	sizes := rapid.OneOf(rapid.Just(len(start)), rapid.IntRange(0, 20*kib), rapid.IntRange(mib, 3*mib))
	data := make([]byte, sizes.Draw(t, "size"))
	copy(data, start)
	sources = append(sources, data)
	for range rapid.IntRange(0, 24).Draw(t, "edits") {
		alignment := rapid.SampledFrom([]int{1, 512, chunk.Size}).Draw(t, "alignment")
		place := func(limit int) int {
			return int(rapid.Uint64().Draw(t, "place")*0x9e3779b97f4a7c15>>32) % (limit + 1) / alignment * alignment
		}
		target := data[place(len(data)):]
		target = target[:min(len(target), place(rapid.SampledFrom([]int{300, 20 * kib, 1500 * kib}).Draw(t, "length")))]
		seed := rapid.Uint64Range(0, 8).Draw(t, "seed")
		switch rapid.SampledFrom([]string{"noise", "text", "fill", "copy", "copy", "touch"}).Draw(t, "edit") {
		case "noise":
			copy(target, testimage.Noise(seed, len(target)))
		case "text":
			copy(target, testimage.Text(seed, len(target)))
		case "fill":
			chunk.Fill(target, byte(seed/2))
		case "copy":
			source := sources[int(seed)%len(sources)]
			copy(target, source[place(len(source)):])
		case "touch":
			for i := 0; i < len(target); i += 20 + int(seed)*100 {
				target[i]++
			}
		}
	}
	return data
}

func TestRandomVMsComeBackAndDoNotDependOnThreads(t *testing.T) {
	dir, elsewhere := t.TempDir(), t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		base := drawImage(t, nil)
		baseMemory := drawImage(t, nil, base)
		disk := drawImage(t, base, base, baseMemory)
		memory := drawImage(t, baseMemory, base, baseMemory, disk)
		opts := compile.Options{
			Disk: testimage.WriteBytes(t, dir+"/disk.img", disk), Memory: testimage.WriteBytes(t, dir+"/mem.img", memory),
			Attachments: []string{testimage.WriteBytes(t, dir+"/state", disk[:min(len(disk), 5000)])},
			Format:      "raw", Threads: 1, Best: rapid.IntRange(0, 9).Draw(t, "best") == 9,
		}
		if rapid.IntRange(0, 4).Draw(t, "base") < 4 {
			opts.Base, opts.BaseMemory = testimage.WriteBytes(t, dir+"/base.img", base), testimage.WriteBytes(t, dir+"/base.mem", baseMemory)
		}
		first := roundTrip(t, opts)
		opts.Threads, opts.Output, opts.Force = rapid.IntRange(2, 7).Draw(t, "threads"), elsewhere+"/other.ovc", true
		if _, err := compile.Run(context.Background(), opts); err != nil {
			t.Fatalf("%v", err)
		}
		testimage.AssertEqual(t, dir+"/disk.ovc", opts.Output)
		s := first.Sources
		if sum := s.Zero + s.Unchanged + s.Filled + s.FromBase + s.Repeated + s.Stored; sum != int64(len(disk)+len(memory)+min(len(disk), 5000)) {
			t.Fatalf("the sources %+v do not add up to the images", s)
		}
	})
}
