package main

import (
	"os"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/inspect"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// diskMakers are shell commands that turn the raw image $1 into $2, by the format of the result.
var diskMakers = []struct{ format, command string }{
	{"qcow2", "qemu-img convert -c -O qcow2 -o compression_type=zstd,extended_l2=on $1 $2"},
	{"vmdk", "qemu-img convert -O vmdk $1 $2"},
	{"vmdk", "qemu-img convert -O vmdk -o subformat=streamOptimized $1 $2"},
	{"vmdk", "qemu-img convert -O vmdk -o subformat=twoGbMaxExtentFlat $1 $2"},
	{"vhd", "qemu-img convert -O vpc -o force_size=on $1 $2"},
	{"vhd", "qemu-img convert -O vpc -o force_size=on,subformat=fixed $1 $2"},
	{"vhdx", "qemu-img convert -O vhdx $1 $2"},
	{"vdi", "qemu-img convert -O vdi $1 $2"},
	{"raw+gzip", "gzip -1 < $1 > $2"},
	{"qcow2+xz", "qemu-img convert -O qcow2 $1 plain && xz -0 < plain > $2"},
	{"vhdx+zstd", "qemu-img convert -O vhdx $1 plain && zstd < plain > $2"},
}

func makeDisk(t *testing.T, command, raw, path string) {
	t.Helper()
	testenv.Run(t, "sh", "-c", command, "sh", raw, path)
}

func TestEveryDiskFormatGivesTheRawResult(t *testing.T) {
	smallVM(t)
	want := decoded[compile.Summary](t, ovc(t, "compile", "launch.img", "--base", "base.img", "--json")).Overlay
	for _, maker := range diskMakers {
		t.Log(maker.command)
		makeDisk(t, maker.command, "launch.img", "app")
		makeDisk(t, maker.command, "base.img", "base")
		got := decoded[compile.Summary](t, ovc(t, "compile", "app", "--base", "base", "-o", "app.ovc", "--force", "--json")).Overlay
		if got.Images[0].Digest != want.Images[0].Digest || got.Bases[0].Digest != want.Bases[0].Digest || got.Sources != want.Sources {
			t.Errorf("the overlay is %+v, want %+v", got, want)
		}
		for overlay, base := range map[string]string{"app.ovc": "base.img", "launch.ovc": "base"} {
			ovc(t, "synth", overlay, "--base", base, "-o", "out.img", "--force").want(t, 0)
			testimage.AssertEqual(t, "launch.img", "out.img")
		}
		if found := decoded[inspect.Result](t, ovc(t, "inspect", "app", "--json")).Image; found.Format != maker.format {
			t.Errorf("the format is %s, want %s", found.Format, maker.format)
		}
	}
}

func TestLibraryOfEveryDiskFormat(t *testing.T) {
	testenv.Need(t, "qemu-img")
	smallVM(t)
	if err := os.Mkdir("vms", 0o700); err != nil {
		t.Fatal(err)
	}
	for i, maker := range diskMakers {
		// The compressed ones come first, and so hold the blocks of all.
		makeDisk(t, maker.command, "base.img", "vms/"+string(rune('z'-i))+".img")
	}
	t.Setenv(libraryVariable, "library")
	added := decoded[[]corpus.Image](t, ovc(t, "library", "add", "vms", "--json"))
	if len(added) != len(diskMakers) {
		t.Fatalf("added %+v", added)
	}
	for _, img := range added {
		if img.Digest != added[0].Digest {
			t.Errorf("%s (%s) has another digest", img.Name, img.Format)
		}
	}
	ovc(t, "library", "check").want(t, 0)
	ovc(t, "library", "report").want(t, 0, "z.img")
	ovc(t, "compile", "launch.img").want(t, 0, added[0].Name)
	ovc(t, "synth", "launch.ovc", "-o", "out.img").want(t, 0)
	testimage.AssertEqual(t, "launch.img", "out.img")
	whileReady(t, func() {
		for _, img := range added {
			testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", "base.img", "nbd+unix:///"+img.Name+"?socket=library.sock")
		}
	}, "library", "serve", "--socket", "library.sock")
}

func TestFormatFlagsOverrideTheGuess(t *testing.T) {
	smallVM(t)
	makeDisk(t, "gzip < $1 > $2", "launch.img", "app.gz")
	makeDisk(t, "qemu-img convert -O vpc -o force_size=on $1 $2", "base.img", "base.vhd")
	ovc(t, "compile", "app.gz", "--format", "raw", "-o", "bytes.ovc").want(t, 0)
	ovc(t, "synth", "bytes.ovc", "-o", "bytes").want(t, 0)
	testimage.AssertEqual(t, "app.gz", "bytes")

	ovc(t, "compile", "app.gz", "--format", "raw+gzip", "--base", "base.vhd", "--base-format", "vpc", "--attach", "app.gz", "-o", "app.ovc").want(t, 0)
	ovc(t, "synth", "app.ovc", "--base", "base.vhd", "--base-format", "VHD", "-o", "out").want(t, 0)
	testimage.AssertEqual(t, "launch.img", "out/app.img")
	testimage.AssertEqual(t, "app.gz", "out/app.gz")

	ovc(t, "inspect", "base.vhd", "--format", "vdi").want(t, exitFailed, "is not a VDI image")
	ovc(t, "inspect", "base.vhd", "--format", "qed").want(t, exitUsage, "vhdx", "+xz")
}
