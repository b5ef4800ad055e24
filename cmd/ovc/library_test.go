package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// A user's own library must not give other tests a base.
func init() { _ = os.Unsetenv(libraryVariable) }

// smallLibrary is smallVM with a library of its bases and of far.img, which has a little of the disk.
func smallLibrary(t *testing.T) {
	t.Helper()
	smallVM(t)
	t.Setenv(libraryVariable, "library")
	testimage.Write(t, "far.img", 4<<20, map[int64][]byte{8192: readFile(t, "base.img")[:16<<10]})
	ovc(t, "library", "add", "far.img", "base.img", "base.mem").want(t, 0, "Added base.mem")
}

// alterQuietly changes a byte of a file, and keeps its size and modification time.
func alterQuietly(t *testing.T, path string) {
	t.Helper()
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	data := readFile(t, path)
	data[100<<10]++
	if err := os.Chtimes(testimage.WriteBytes(t, path, data), info.ModTime(), info.ModTime()); err != nil {
		t.Fatal(err)
	}
}

// whileReady runs a server in this process, and calls use once it is ready.
func whileReady(t *testing.T, use func(), args ...string) {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 5*time.Minute)
	lines, stdout := io.Pipe()
	var stderr bytes.Buffer
	status := make(chan int, 1)
	go func() {
		defer stdout.Close()
		status <- run(ctx, args, &app{stdout: stdout, stderr: &stderr})
	}()
	defer func() {
		stop()
		_, _ = io.Copy(io.Discard, lines)
		if got := <-status; got != 0 {
			t.Errorf("exit status %d: %s", got, &stderr)
		}
	}()
	if line, _ := bufio.NewReader(lines).ReadString('\n'); !strings.HasPrefix(line, "Ready: nbd") {
		t.Fatalf("the server said %q", line)
	}
	use()
}

func TestLibraryCommands(t *testing.T) {
	smallLibrary(t)
	ovc(t, "library", "add", "launch.img", "--name", "app").want(t, 0, "Added app (224 KiB of data, 24")
	ovc(t, "library", "check").want(t, 0, "app")
	alterQuietly(t, "base.img")
	ovc(t, "library", "ls").want(t, 0, "changed")
	ovc(t, "library", "check").want(t, exitDamaged, "ovc library update base.img")
	ovc(t, "library", "report").want(t, 0, "Changed or moved", "4 images")
	ovc(t, "library", "update").want(t, 0, "Updated base.img")
	ovc(t, "library", "rm", "far.img").want(t, 0, "Removed far.img")
	if images := decoded[[]corpus.Image](t, ovc(t, "library", "check", "--json")); len(images) != 3 || images[2].Name != "base.img" {
		t.Errorf("the library has %+v", images)
	}
	ovc(t, "library", "report", "--html", "base.img", "--force").want(t, exitFailed, "is an input")
	ovc(t, "library", "report", "--csv", "library/library.db", "--force").want(t, exitFailed, "is an input")
	ovc(t, "library", "rm", "far.img").want(t, exitFailed, "no image named")
	ovc(t, "library", "ls", "--library", "absent").want(t, exitFailed, "no library in absent")
	for _, args := range [][]string{{"add"}, {"add", "a", "b", "--name", "c"}, {"update", "--path", "a"}, {"serve"}, {"list"}, {"report", "--json", "--csv", "-"}} {
		ovc(t, append([]string{"library"}, args...)...).want(t, exitUsage)
	}
}

func TestLibraryReportOnPlainFiles(t *testing.T) {
	smallVM(t)
	if err := os.Mkdir("other", 0o777); err != nil {
		t.Fatal(err)
	}
	testimage.WriteBytes(t, "other/base.img", readFile(t, "base.img"))
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	ovc(t, "library", "report").want(t, exitUsage, "--library")
	ovc(t, "library", "report", "base.img", "launch.img", "--html", "page.html").want(t, 0, "unique 224 KiB", "Dedup ratio 1.89")
	ovc(t, "library", "report", "base.img", "other/base.img", "--csv", "-").want(t, 0, ",other/base.img,1.0000,")
	ovc(t, "library", "report", "base.img", "--html", "page.html").want(t, exitFailed, "--force")
	wantListing(t, temp, nil)
}

func TestBasesComeFromTheLibrary(t *testing.T) {
	smallLibrary(t)
	ovc(t, "library", "add", "launch.img", "launch.mem").want(t, 0)
	ovc(t, "compile", "launch.img", "--memory", "launch.mem").want(t, 0, "base.img (library)", "base.mem (library)")
	ovc(t, withBase("compile", "launch.img", "--memory", "launch.mem", "-o", "given.ovc")...).want(t, 0, "(given)")
	if !bytes.Equal(readFile(t, "launch.ovc"), readFile(t, "given.ovc")) {
		t.Error("the overlay differs from the one with the same bases given")
	}
	ovc(t, "verify", "launch.ovc").want(t, 0, "launch.mem comes out right")
	ovc(t, "synth", "launch.ovc", "-o", "out").want(t, 0)
	testimage.AssertEqual(t, "launch.img", "out/launch.img")
	testimage.AssertEqual(t, "launch.mem", "out/launch.mem")

	alterQuietly(t, "base.img")
	ovc(t, "synth", "launch.ovc", "-o", "again").want(t, exitDamaged, "library update base.img", "no usable copy")
	ovc(t, "verify", "launch.ovc").want(t, 0, "were not rebuilt")
	again := ovc(t, "compile", "launch.img", "--memory", "launch.mem", "--force", "--json")
	if summary := decoded[compile.Summary](t, again); summary.BaseChoice != "library" || filepath.Base(summary.Base) != "far.img" || !strings.Contains(again.stderr, "update base.img") {
		t.Errorf("the base is %s (%s), with the warnings %q", summary.Base, summary.BaseChoice, again.stderr)
	}
	ovc(t, "library", "rm", "launch.mem").want(t, 0)
	ovc(t, "compile", "launch.img", "--force").want(t, 0)
	ovc(t, "synth", "launch.ovc", "-o", "far.img", "--force").want(t, exitFailed, "is an input")
	ovc(t, "compile", "state.bin").want(t, 0, "Base: none")
}

func TestServingFromTheLibraryToQEMU(t *testing.T) {
	testenv.Need(t, "qemu-img", "qemu-io")
	smallLibrary(t)
	ovc(t, "compile", "launch.img").want(t, 0)
	whileReady(t, func() {
		testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", "launch.img", "nbd+unix:///?socket=overlay.sock")
	}, "serve", "launch.ovc", "--socket", "overlay.sock")

	ovc(t, "library", "add", "launch.img").want(t, 0)
	whileReady(t, func() {
		testenv.Run(t, "qemu-img", "create", "-q", "-f", "qcow2", "-F", "raw", "-b", "nbd+unix:///launch.img?socket=library.sock", "vm.qcow2")
		alterQuietly(t, "base.img")
		ovc(t, "library", "rm", "base.img").want(t, 0)
		testenv.Run(t, "qemu-img", "compare", "launch.img", "vm.qcow2")
		testimage.WriteBytes(t, "written.img", readFile(t, "launch.img"))
		for _, disk := range []string{"vm.qcow2", "written.img"} {
			testenv.Run(t, "qemu-io", "-c", "write -P 7 5000 100", disk)
		}
		testenv.Run(t, "qemu-img", "compare", "written.img", "vm.qcow2")
	}, "library", "serve", "--socket", "library.sock")
}
