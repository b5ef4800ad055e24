package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/synth"
)

func TestCompileAloneMakesASelfContainedOverlay(t *testing.T) {
	smallVM(t)
	ovc(t, "compile", "launch.img").want(t, 0, "launch.ovc", "Base: none")
	ovc(t, "verify", "launch.ovc").want(t, 0, "launch.img comes out right")
	ovc(t, "synth", "launch.ovc", "-o", "copy.img").want(t, 0, "copy.img")
	testimage.AssertEqual(t, "launch.img", "copy.img")
	ovc(t, "synth", "launch.ovc", "-o", "folder/").want(t, 0)
	testimage.AssertEqual(t, "launch.img", "folder/launch.img")
}

func TestWholeVMFromAPipe(t *testing.T) {
	compileSmallVM(t)
	result := decoded[synth.Result](t, ovcWithInput(t, bytes.NewReader(readFile(t, "launch.ovc")), withBase("synth", "-", "-o", "vm", "--json")...))
	wantListing(t, "vm", []string{"launch.img", "launch.mem", "state.bin"})
	for _, img := range result.Images {
		testimage.AssertEqual(t, img.Name, img.Path)
	}
	if len(result.Images) != 3 {
		t.Errorf("the result lists %d images, want 3", len(result.Images))
	}
}

func TestQcow2BackingFileIsTheBase(t *testing.T) {
	smallVM(t)
	testenv.Run(t, "qemu-img", "convert", "-c", "-O", "qcow2", "base.img", "base.qcow2")
	testenv.Run(t, "qemu-img", "convert", "-O", "qcow2", "-B", "base.qcow2", "-F", "qcow2", "launch.img", "app.qcow2")
	summary := decoded[compile.Summary](t, ovc(t, "compile", "app.qcow2", "--json"))
	if summary.BaseChoice != "backing file" || filepath.Base(summary.Base) != "base.qcow2" || summary.Overlay.Sources.Stored != 24<<10 {
		t.Errorf("base %s (%s) with %d bytes stored, want the backing file and 24 KiB", summary.Base, summary.BaseChoice, summary.Overlay.Sources.Stored)
	}
	// The raw base has the digest of the qcow2 one.
	ovc(t, "synth", "app.ovc", "--base", "base.img", "-o", "out/").want(t, 0)
	testimage.AssertEqual(t, "launch.img", "out/app.img")
}

func TestVerifySaysWhatItCouldCheck(t *testing.T) {
	compileSmallVM(t)
	ovc(t, "verify", "launch.ovc").want(t, 0, "is whole", "not rebuilt")
	ovc(t, withBase("verify", "launch.ovc")...).want(t, 0, "launch.mem comes out right")
	ovc(t, "verify", "launch.ovc", "--base", "base.img").want(t, exitDamaged, "base.mem", "--base-memory")
}

func TestInspectAndDigestPin(t *testing.T) {
	compileSmallVM(t)
	info := decoded[inspect.Result](t, ovc(t, "inspect", "launch.ovc", "--json")).Overlay
	if info.Size != int64(len(readFile(t, "launch.ovc"))) || len(info.Bases) != 2 || info.Images[1].Sources.Repeated != 24<<10 {
		t.Errorf("inspect gives %+v", info)
	}
	ovc(t, "inspect", "launch.ovc").want(t, 0, info.Digest, info.Bases[0].Digest, "state.bin")
	ovcWithInput(t, bytes.NewReader(readFile(t, "launch.ovc")), "inspect", "-").want(t, 0, info.Digest)
	ovc(t, "verify", "launch.ovc", "--digest", strings.ToUpper(strings.TrimPrefix(info.Digest, "sha256:"))).want(t, 0)
	ovc(t, withBase("synth", "launch.ovc", "-o", "vm", "--digest", info.Bases[0].Digest)...).want(t, exitDamaged, "asked for")
}

func TestInspectDisk(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Run(t, "mkfs.ext4", "-q", "-L", "root\x1b[2J", testimage.Write(t, "disk.img", 32<<20, nil))
	if out := ovc(t, "inspect", "disk.img").want(t, 0, "Disk: raw", "ext4", "root").stdout; strings.Contains(out, "\x1b") {
		t.Errorf("an escape from the guest reached the terminal: %q", out)
	}
	ovc(t, "inspect", testimage.WriteBytes(t, "noise", testimage.Noise(1, 1<<20))).want(t, 0, "Neither")
}

func TestSummarySaysWhyItKeptFreeSpace(t *testing.T) {
	smallVM(t)
	testimage.WriteBytes(t, "noise.mem", testimage.Noise(1, 1<<20))
	summary := decoded[compile.Summary](t, ovc(t, "compile", "launch.img", "--memory", "noise.mem", "--json"))
	if len(summary.Findings) != 2 || summary.Overlay.Sources.Dropped != 0 {
		t.Fatalf("findings %+v with %d bytes dropped, want two and none", summary.Findings, summary.Overlay.Sources.Dropped)
	}
	text := ovc(t, "compile", "launch.img", "--memory", "noise.mem", "--force")
	for _, finding := range summary.Findings {
		if text.want(t, 0, "kept whole: "+finding.Kept); finding.Kept == "" {
			t.Errorf("no reason for %+v", finding)
		}
	}
}

func TestMaxSize(t *testing.T) {
	smallVM(t)
	before := listing(t, ".")
	ovc(t, "compile", "launch.img", "--max-size", "1K").want(t, exitTooLarge, "limit of 1024", "largest contributors", "launch.img")
	wantListing(t, ".", before)
	ovc(t, "compile", "launch.img", "--max-size", "1.5 MB").want(t, 0)
}

func TestNothingIsOverwrittenUnasked(t *testing.T) {
	compileSmallVM(t)
	overlay, base := readFile(t, "launch.ovc"), readFile(t, "base.img")
	if err := os.Symlink("base.img", "link.img"); err != nil {
		t.Fatal(err)
	}
	ovc(t, "compile", "launch.img").want(t, exitFailed, "launch.ovc", "--force")
	ovc(t, withBase("synth", "launch.ovc", "-o", ".")...).want(t, exitFailed, "launch.img", "--force")
	ovc(t, "compile", "launch.img", "--base", "base.img", "-o", "one.ovc").want(t, 0)
	for _, input := range []string{"launch.img", "base.img", "link.img"} {
		ovc(t, "compile", "launch.img", "--base", "base.img", "-o", input, "--force").want(t, exitFailed, "is an input")
	}
	for _, input := range []string{"one.ovc", "base.img", "link.img"} {
		ovc(t, "synth", "one.ovc", "--base", "base.img", "-o", input, "--force").want(t, exitFailed, "is an input")
	}
	if !bytes.Equal(overlay, readFile(t, "launch.ovc")) || !bytes.Equal(base, readFile(t, "base.img")) {
		t.Error("a refused command changed a file")
	}
}

func TestWrongUsage(t *testing.T) {
	smallVM(t)
	for _, args := range [][]string{
		{"compiel"}, {"compile"}, {"compile", "a", "b"}, {"compile", "launch.img", "--bogus"},
		{"compile", "launch.img", "--base", ""}, {"compile", "launch.img", "--base-memory", "base.mem"},
		{"compile", "launch.img", "--max-size", "big"}, {"compile", "launch.img", "--threads", "-1"},
		{"compile", "launch.img", "-o", "-"}, {"synth", "launch.ovc"}, {"verify", "launch.ovc", "--digest", "abc"},
		{"version", "now"}, {"completion", "bogus"}, {"library", "bogus"},
	} {
		if got := ovc(t, args...); got.status != exitUsage || !strings.Contains(got.stderr, "--help") || got.stdout != "" {
			t.Errorf("%q: status %d, want %d and a pointer to --help\n%s%s", args, got.status, exitUsage, got.stdout, got.stderr)
		}
	}
	ovc(t, "compile", "absent.img").want(t, exitFailed, "absent.img")
	ovc(t, "compile", "launch.img", "-o", "absent/x.ovc").want(t, exitFailed, "absent")
}

func TestDemoNeedsNothingInstalled(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("PATH", "")
	t.Setenv("TMPDIR", scratch)
	ovc(t, "demo").want(t, 0, "freed by the guest", "every byte matches")
	wantListing(t, scratch, nil)
}

func TestVersionAndCompletion(t *testing.T) {
	if info := decoded[versionInfo](t, ovc(t, "version", "--json")); info.Format != 1 || info.Version == "" {
		t.Errorf("version gives %+v", info)
	}
	testenv.RunInput(t, []byte(ovc(t, "completion", "bash").want(t, 0, "__start_ovc").stdout), "bash", "-n")
	ovc(t, "__complete", "syn").want(t, 0, "synth")
}
