package main

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/internal/transfer"
	"ovc.example/ovc/synth"
)

// eachServer runs a test in a smallVM, with a folder of S3 and then a repository.
func eachServer(t *testing.T, test func(t *testing.T, folder string, at func(name string) string)) {
	for name, start := range map[string]func(*testing.T) string{
		"s3":  func(t *testing.T) string { storagetest.S3(t); return "s3://fleet/vms/" },
		"oci": func(t *testing.T) string { return "oci://" + storagetest.Registry(t, nil).Host + "/vms/" },
	} {
		t.Run(name, func(t *testing.T) {
			folder := start(t)
			smallVM(t)
			t.Setenv("OVC_CACHE", t.TempDir())
			temporary := t.TempDir()
			t.Setenv("TMPDIR", temporary)
			test(t, folder, func(name string) string { return storage.Join(folder, name) })
			wantListing(t, temporary, nil)
		})
	}
}

// scribble writes to an instance, and to the image that it should then equal.
func scribble(t *testing.T, overlay, instance, image string, opts synth.Options) {
	t.Helper()
	data, expected := testimage.Noise(7, 9000), readFile(t, image)
	device, err := synth.Open(t.Context(), overlay, synth.DeviceOptions{Options: opts, Instance: instance, Record: instance + ".trace"})
	if err != nil {
		t.Fatal(err)
	}
	_, errRead := device.Images()[0].ReadAt(make([]byte, 4096), 1<<20)
	_, errWrite := device.Images()[0].WriteAt(data, 2<<20)
	if err := device.Close(); err != nil || errRead != nil || errWrite != nil {
		t.Fatal(err, errRead, errWrite)
	}
	copy(expected[2<<20:], data)
	testimage.WriteBytes(t, "expected.img", expected)
}

func wantSynth(t *testing.T, image string, args ...string) {
	t.Helper()
	ovc(t, append([]string{"synth", "-o", "out.img", "--force"}, args...)...).want(t, 0)
	testimage.AssertEqual(t, image, "out.img")
}

func TestANewHostNeedsNothingButOVC(t *testing.T) {
	eachServer(t, func(t *testing.T, folder string, at func(string) string) {
		ovc(t, "compile", "base.img", "--exact").want(t, 0)
		ovc(t, "compile", "launch.img", "--base", "base.ovc").want(t, 0, "(parent)")
		ovc(t, "push", "base.ovc", folder).want(t, 0, "Wrote "+at("base.ovc"))
		ovc(t, "push", "launch.ovc", folder).want(t, 0, "Already there: the ancestor", "Wrote "+at("launch.ovc"))
		ovc(t, "compile", "launch.img", "--base", at("base.ovc"), "-o", "remote.ovc").want(t, 0, "(parent)")
		ovc(t, "push", "remote.ovc", folder).want(t, 0, "Already there: the ancestor "+at("base.ovc"))
		ovc(t, "compile", "launch.img", "--base", "base.img", "-o", "plain.ovc").want(t, 0)
		for _, name := range []string{"base.img", "base.ovc", "launch.ovc"} {
			if err := os.Remove(name); err != nil {
				t.Fatal(err)
			}
		}
		wantSynth(t, "launch.img", at("launch.ovc"))
		wantSynth(t, "launch.img", at("remote.ovc"))
		wantSynth(t, "launch.img", "plain.ovc", "--base", at("base.ovc"))
		ovc(t, "verify", "remote.ovc", "--base", at("base.ovc")).want(t, 0)

		ovc(t, "clone", at("launch.ovc"), "vm1").want(t, 0)
		scribble(t, at("launch.ovc"), "vm1", "launch.img", synth.Options{})
		ovc(t, "commit", "vm1", "-o", folder).want(t, 0, "Wrote "+at("vm1.ovc"))
		ovc(t, "commit", "vm1", "-o", folder).want(t, 0)
		refused := ovc(t, "commit", "vm1", "-o", at("launch.ovc")).want(t, exitFailed, "already exists", "--force")
		if err := os.RemoveAll(filepath.Dir(offeredPush(t, refused.stderr)[1])); err != nil {
			t.Fatal(err)
		}
		wantSynth(t, "expected.img", at("vm1.ovc"))
		ovc(t, "inspect", at("vm1.ovc")).want(t, 0, at("launch.ovc"))
		ovc(t, "ls", folder).want(t, 0, "Parent", "vm1", "sha256:")
		if entries := decoded[[]transfer.Entry](t, ovc(t, "ls", folder, "--json")); len(entries) != 4 {
			t.Errorf("the store holds %+v", entries)
		}

		ovc(t, "flatten", at("vm1.ovc"), "-o", at("flat.ovc")).want(t, 0, "Wrote "+at("flat.ovc"))
		wantSynth(t, "expected.img", at("flat.ovc"))
		if pulled := decoded[transfer.Result](t, ovc(t, "pull", at("vm1.ovc"), "-o", "home/mine.ovc", "--json")); len(pulled.Ancestors) != 2 {
			t.Errorf("the pull brought %+v", pulled)
		}
		wantSynth(t, "expected.img", "home/mine.ovc")
	})
}

func TestAnOutputURLCarriesLocalParentsAndNoTemporaryPath(t *testing.T) {
	eachServer(t, func(t *testing.T, folder string, at func(string) string) {
		ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
		scribble(t, "launch.ovc", "vm1", "launch.img", synth.Options{Base: "base.img"})
		ovc(t, "commit", "vm1", "--base", "base.img", "-o", "local.ovc").want(t, 0)
		summary := decoded[compile.Summary](t, ovc(t, "commit", "vm1", "--base", "base.img", "-o", at("vm1.ovc"), "--json"))
		ovc(t, "pull", summary.Output).want(t, 0, "Already there: the ancestor launch.ovc", "Wrote vm1.ovc")
		if !bytes.Equal(readFile(t, "vm1.ovc"), readFile(t, "local.ovc")) {
			t.Errorf("the bytes depend on where they go; the parent is %+v", summary.Overlay.Parent)
		}
		wantSynth(t, "expected.img", at("vm1.ovc"), "--base", "base.img")

		other := strings.TrimSuffix(folder, "/") + "2/"
		ovc(t, "reorder", "local.ovc", "--base", "base.img", "--profile", "vm1.trace", "-o", other).want(t, 0)
		wantSynth(t, "expected.img", storage.Join(other, "local.ovc"), "--base", "base.img")
		ovc(t, "compile", "expected.img", "--base", "base.img", "-o", other).want(t, 0)
		wantSynth(t, "expected.img", storage.Join(other, "expected.ovc"), "--base", "base.img")
	})
}

// offeredPush returns the arguments of the command that a failed push suggests. The second is the overlay that it kept.
func offeredPush(t *testing.T, said string) []string {
	t.Helper()
	_, line, _ := strings.Cut(said, "send it with: ovc ")
	args := strings.Fields(strings.ReplaceAll(line, "'", ""))
	if len(args) < 3 || filepath.Dir(filepath.Dir(args[1])) != os.TempDir() {
		t.Fatalf("ovc said %s", said)
	}
	return args
}

func TestAnOverlayOutlivesAFailedPush(t *testing.T) {
	server, _ := storagetest.S3(t)
	var allowed atomic.Bool
	server.Front(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if allowed.Load() {
			behind.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusForbidden)
		}
	})
	smallVM(t)
	t.Setenv("OVC_CACHE", t.TempDir())
	ovc(t, "compile", "launch.img", "--base", "base.img").want(t, 0)
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	_, err := (&app{quiet: true}).writeAndPush(ctx, overlayOutput{location: "s3://fleet/a.ovc"}, func(path string) (*compile.Summary, error) {
		interrupt()
		return new(compile.Summary), os.WriteFile(path, readFile(t, "launch.ovc"), 0o600)
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("an interruption gives %v", err)
	}
	wantListing(t, temporary, nil)

	scribble(t, "launch.ovc", "vm1", "launch.img", synth.Options{Base: "base.img"})
	refused := ovc(t, "commit", "vm1", "--base", "base.img", "-o", "s3://fleet/").want(t, exitFailed, "403", "is kept as")
	allowed.Store(true)
	ovc(t, offeredPush(t, refused.stderr)...).want(t, 0, "Wrote the ancestor", "Wrote s3://fleet/vm1.ovc")
	wantSynth(t, "expected.img", "s3://fleet/vm1.ovc", "--base", "base.img")
}

func TestStorageCommandsExplainThemselves(t *testing.T) {
	storagetest.S3(t)
	compileSmallVM(t)
	ovc(t, "clone", "launch.ovc", "vm1").want(t, 0)
	commands := func(folder string) [][]string {
		return [][]string{{"push", "launch.ovc", folder}, {"pull", folder + "a.ovc"}, {"ls", folder}, withBase("commit", "vm1", "--no-cache", "-o", folder)}
	}
	for _, args := range commands("s3://absent/") {
		ovc(t, args...).want(t, exitFailed, `no bucket "absent"`)
	}
	ovc(t, "ls", "s3://fleet").want(t, 0, "no overlays")
	ovc(t, "pull", "launch.ovc", "-o", "s3://fleet/").want(t, exitUsage, "ovc push")
	ovc(t, "push", "-", "s3://fleet/").want(t, exitUsage)
	ovc(t, "push", "base.img", "s3://fleet/").want(t, exitDamaged, "base.img", "not an overlay")
	ovc(t, "pull", "launch.ovc", "-o", "base.img").want(t, exitFailed, "already exists")
	testimage.WriteBytes(t, "cut.ovc", readFile(t, "launch.ovc")[:100])
	ovc(t, "ls", ".").want(t, 0, "unreadable", "cut short", "launch.ovc", "vm1/")

	t.Setenv("AWS_SECRET_ACCESS_KEY", "other-secret")
	for _, args := range commands("s3://fleet/") {
		if said := ovc(t, args...).want(t, exitFailed, "the credentials are wrong").stderr; strings.Contains(said, "other-secret") {
			t.Errorf("ovc said %s", said)
		}
	}
}
