package compile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/chunk"
	made "ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
)

const page = chunk.Size

// guestRAM returns a base's RAM and a launch's. Of the launch's pages 8 are new,
// 8 are on the disk, 8 have moved, and 32 have changes that only a delta finds.
func guestRAM() (base, launch, disk []byte) {
	base, disk = slices.Concat(testimage.Noise(1, 96*page), make([]byte, 32*page)), testimage.Noise(2, 8*page)
	launch = slices.Clone(base)
	for i := 0; i < 32*page; i += 24 {
		launch[i]++
	}
	chunk.Fill(launch[40*page:42*page], 0xaa)
	clear(launch[50*page : 53*page])
	copy(launch[100*page:], slices.Concat(testimage.Noise(3, 8*page), disk, base[60*page:68*page]))
	return base, launch, disk
}

// withMemory writes a VM whose memory and base memory are the given files.
func withMemory(t *testing.T, baseMemory, memory []byte) compile.Options {
	t.Helper()
	_, _, disk := guestRAM()
	opts := pair(t, nil, disk)
	opts.Memory = testimage.WriteBytes(t, filepath.Dir(opts.Disk)+"/launch.save", memory)
	opts.BaseMemory = testimage.WriteBytes(t, filepath.Dir(opts.Disk)+"/base.save", baseMemory)
	return opts
}

func fileContent(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// wantMemory synthesizes an overlay and reads it as a device, and compares its memory.
func wantMemory(t *testing.T, overlayPath string, opts synth.Options, want []byte) {
	t.Helper()
	opts.Location = overlayPath
	result, err := synth.Write(t.Context(), bytes.NewReader(fileContent(t, overlayPath)), t.TempDir(), synth.WriteOptions{Options: opts})
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(fileContent(t, result.Images[1].Path), want) {
		t.Error("the memory that was written differs")
	}
	device, err := synth.Open(t.Context(), overlayPath, synth.DeviceOptions{Options: opts})
	if err != nil {
		t.Fatal(err)
	}
	defer device.Close()
	served := make([]byte, len(want))
	if err := chunk.ReadFull(device.Images()[1], served, 0); err != nil || !bytes.Equal(served, want) {
		t.Errorf("the memory that was served differs: %v", err)
	}
}

// wantAsSmall fails unless an overlay is within a KiB of the one from raw RAM.
func wantAsSmall(t *testing.T, info, raw *overlay.Info) {
	t.Helper()
	if info.Size > raw.Size+kib {
		t.Errorf("the overlay has %d bytes, and that of raw RAM %d", info.Size, raw.Size)
	}
}

func TestContainersCostWhatRawRAMDoes(t *testing.T) {
	base, launch, _ := guestRAM()
	raw := roundTrip(t, withMemory(t, base, launch))
	if raw.Size > 18*page {
		t.Fatalf("16 new pages take %d bytes", raw.Size)
	}
	for name, wrap := range made.Containers {
		t.Run(name, func(t *testing.T) {
			opts := withMemory(t, wrap(base), wrap(launch))
			opts.Exact = true
			summary, outputs := rebuild(t, opts)
			wantAsSmall(t, summary.Overlay, raw)
			if got := summary.Overlay.Bases[1]; got != raw.Bases[1] || outputs[1].Name != "launch.save" || summary.Warnings != nil {
				t.Errorf("the base is %+v, the name %s, and the warnings %q", got, outputs[1].Name, summary.Warnings)
			}
			other := testimage.WriteBytes(t, t.TempDir()+"/base.core", made.ELF(base))
			wantMemory(t, summary.Output, synth.Options{Base: opts.Base, BaseMemory: other}, wrap(launch))
		})
	}
}

func TestSupersededPagesAreDroppedOnlyWithoutDoubt(t *testing.T) {
	base, launch, _ := guestRAM()
	old := testimage.Noise(9, page)
	stream := func(first []byte, xbzrle bool) []byte {
		block := made.Block{Name: "pc.ram", Content: launch}
		s := made.NewStream([]made.Block{block})
		s.Record("pc.ram", 5, 0x08)
		s.Put(first)
		if s.Send(block); xbzrle {
			s.Record("pc.ram", 100, 0x40)
			s.Put(byte(1), uint16(3), []byte{0, 1, 9})
		}
		return s.End()
	}
	opts := withMemory(t, base, stream(old, false))
	summary, outputs := rebuild(t, opts)
	if finding := summary.Findings[1]; !bytes.Equal(fileContent(t, outputs[1].Path), stream(make([]byte, page), false)) || finding.Container != "qemu" {
		t.Errorf("the first copy did not become zeros, or the finding is %+v", finding)
	}
	opts.Exact = true
	roundTrip(t, opts)

	opts = withMemory(t, base, stream(old, true))
	summary, outputs = rebuild(t, opts)
	if testimage.AssertEqual(t, opts.Memory, outputs[1].Path); !strings.Contains(summary.Findings[1].Kept, "xbzrle") {
		t.Errorf("the finding is %+v", summary.Findings[1])
	}
	opts.Memory, opts.BaseMemory, opts.Force = opts.BaseMemory, opts.Memory, true
	if _, err := compile.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), "xbzrle") {
		t.Errorf("as a base: %v", err)
	}
	// Taken as plain bytes it is a base, which the runtime knows by its size.
	opts.BaseMemoryFormat = "raw"
	roundTrip(t, opts)
}

func TestABrokenContainerIsCarriedWithAWarning(t *testing.T) {
	base, launch, _ := guestRAM()
	for reason, file := range map[string][]byte{
		"cut short":       made.QEMU(launch)[:70*page],
		"is cut short":    made.ELF(launch)[:70],
		"x-ignore-shared": made.NewStream([]made.Block{{Name: "pc.ram", Content: launch}}, "x-ignore-shared").End(),
	} {
		opts := withMemory(t, base, file)
		summary, outputs := rebuild(t, opts)
		if testimage.AssertEqual(t, opts.Memory, outputs[1].Path); len(summary.Warnings) != 1 || !strings.Contains(summary.Warnings[0], reason) {
			t.Errorf("the warnings are %q, want one with %q", summary.Warnings, reason)
		}
	}
}

func TestAContainerThatChangesIsAnError(t *testing.T) {
	base, launch, _ := guestRAM()
	for _, stage := range []string{"compressing", "verifying", "checking"} {
		for _, off := range []int64{3, 80 * page} { // in a header, and in an unchanged page
			opts, changed := withMemory(t, base, made.QEMU(launch)), false
			opts.Progress = func(now string, _, _ int64) {
				if now == stage && !changed {
					changed = changeQuietly(opts.Memory, func(file *os.File) error { _, err := file.WriteAt([]byte("odd"), off); return err }) == nil
				}
			}
			if _, err := compile.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), opts.Memory+" changed") {
				t.Errorf("at %d while %s: %v", off, stage, err)
			}
		}
	}
}

func TestContainersInProfilesAndChains(t *testing.T) {
	base, launch, _ := guestRAM()
	stream := made.QEMU(launch)
	raw := roundTrip(t, withMemory(t, base, launch))
	opts := withMemory(t, made.Libvirt(base), stream)
	first, _ := rebuild(t, opts)
	runtime, out := synth.Options{Base: opts.Base, BaseMemory: opts.BaseMemory}, t.TempDir()
	check := func(t *testing.T, summary *compile.Summary, err error, runtime synth.Options) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		wantAsSmall(t, summary.Overlay, raw)
		wantMemory(t, summary.Output, runtime, stream)
	}
	opts.Profiles, opts.Output = []string{record(t, first.Output, stream, 3, 4)}, out+"/profiled.ovc"
	wantHot := func(t *testing.T, path string) {
		t.Helper()
		// The two chunks of the file reach into three pages.
		if hot := hotChunks(t, path); !slices.Contains(hot, 3) || !slices.Contains(hot, 4) || slices.Contains(hot, 7) {
			t.Errorf("the hot chunks are %v", hot)
		}
	}
	t.Run("profile", func(t *testing.T) {
		summary, err := compile.Run(t.Context(), opts)
		check(t, summary, err, runtime)
		wantHot(t, summary.Output)
	})
	t.Run("reorder", func(t *testing.T) {
		summary, err := compile.Reorder(t.Context(), bytes.NewReader(fileContent(t, first.Output)), out+"/reordered.ovc", compile.ReorderOptions{Options: runtime, Profiles: opts.Profiles})
		check(t, summary, err, runtime)
		wantHot(t, summary.Output)
	})
	t.Run("flatten", func(t *testing.T) {
		summary, err := compile.Flatten(t.Context(), first.Output, out+"/flat.ovc", compile.FlattenOptions{Options: runtime})
		check(t, summary, err, runtime)
	})
	t.Run("parent", func(t *testing.T) {
		parent, err := compile.Run(t.Context(), compile.Options{Disk: opts.Base, Memory: opts.BaseMemory, Exact: true, Output: out + "/base.ovc"})
		if err != nil {
			t.Fatal(err)
		}
		child, err := compile.Run(t.Context(), compile.Options{Disk: opts.Disk, Memory: opts.Memory, Base: parent.Output, Output: out + "/child.ovc"})
		check(t, child, err, synth.Options{})
		check(t, child, err, runtime)
		reordered, err := compile.Reorder(t.Context(), bytes.NewReader(fileContent(t, child.Output)), out+"/child2.ovc", compile.ReorderOptions{Options: synth.Options{Location: child.Output}, Profiles: opts.Profiles})
		check(t, reordered, err, synth.Options{})
	})
}

func TestAFirecrackerDiffComesBackMerged(t *testing.T) {
	base, launch, _ := guestRAM()
	written := map[int64][]byte{}
	for off := 0; off < len(launch); off += page {
		if !bytes.Equal(base[off:][:page], launch[off:][:page]) {
			written[int64(off)] = launch[off:][:page]
		}
	}
	opts := withMemory(t, made.ELF(base), launch)
	opts.MemoryFormat, opts.Force = "firecracker-diff", true
	wantError := func(opts compile.Options, words string) {
		t.Helper()
		if _, err := compile.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want an error with %q", err, words)
		}
	}
	wantError(opts, "no holes")
	testimage.Write(t, opts.Memory, int64(len(launch)+page), written)
	wantError(opts, "memory that it applies to")
	testimage.Write(t, opts.Memory, int64(len(launch)), written)
	wantError(compile.Options{Disk: opts.Disk, Memory: opts.Memory, MemoryFormat: opts.MemoryFormat}, "--base-memory")
	wantError(compile.Options{Disk: opts.Disk, Memory: opts.Memory, BaseMemory: opts.Memory, BaseMemoryFormat: opts.MemoryFormat}, "rebase")

	// Pages 50 to 52 are written zeros, over data of the base.
	if _, outputs := rebuild(t, opts); outputs[1].Name != "launch.save.full" || !bytes.Equal(fileContent(t, outputs[1].Path), launch) {
		t.Errorf("%s is not the base with the diff applied", outputs[1].Name)
	}
}

func TestCompressedInputs(t *testing.T) {
	base, launch, disk := guestRAM()
	dir := t.TempDir()
	packed := func(name string, data []byte) string {
		var file bytes.Buffer
		w := gzip.NewWriter(&file)
		if _, err := w.Write(data); errors.Join(err, w.Close()) != nil {
			t.Fatal(err)
		}
		return testimage.WriteBytes(t, filepath.Join(dir, name), file.Bytes())
	}
	var stages []string
	summary, outputs := rebuild(t, compile.Options{
		Disk: packed("cloud.raw.gz", disk), Base: packed("base.raw.gz", disk), Attachments: []string{packed("state.gz", disk)},
		Memory: packed("cloud.save.gz", made.QEMU(launch)), BaseMemory: packed("base.core.gz", made.ELF(base)),
		Progress: func(stage string, _, _ int64) { stages = append(stages, stage) },
	})
	for i, want := range []struct {
		name    string
		content []byte
	}{{"cloud.img", disk}, {"cloud.save", made.QEMU(launch)}, {"state.gz", fileContent(t, dir+"/state.gz")}} {
		if outputs[i].Name != want.name || !bytes.Equal(fileContent(t, outputs[i].Path), want.content) {
			t.Errorf("%s is not %s", outputs[i].Name, want.name)
		}
	}
	if stages = slices.Compact(stages); filepath.Base(summary.Output) != "cloud.ovc" || !strings.HasPrefix(stages[3], "unpacking") {
		t.Errorf("the overlay is %s, after the stages %q", summary.Output, stages)
	}
}
