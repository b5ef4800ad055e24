//go:build linux && (amd64 || arm64)

package faults

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/test/internal/ovctest"
)

var must = ovctest.Must

const diskSize = 256 << 10

// writeVM makes a VM that has unchanged, moved, shifted and new data.
func writeVM(t *testing.T, dir string) {
	system, application := testimage.Text(1, 32<<10), testimage.Text(2, 8<<10)
	for name, data := range map[string]map[int64][]byte{
		"base.img":   {0: system},
		"launch.img": {0: system, 64 << 10: slices.Concat(application, system[:4096], system[5:9000])},
	} {
		testimage.Write(t, filepath.Join(dir, name), diskSize, data)
	}
	testimage.WriteBytes(t, filepath.Join(dir, "launch.mem"), slices.Concat(application, testimage.Text(3, 4096)))
}

func (*bench) ovc(t *testing.T, args ...string) {
	t.Helper()
	testenv.Run(t, ovctest.Binary(t), args...)
}

func withBase(line string) []string { return strings.Fields(line + " --base ../in/base.img") }

// wantImage requires that an overlay of one image makes the file at want.
func (b *bench) wantImage(t *testing.T, overlay, want string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	b.ovc(t, append(withBase("synth "+overlay), "-o", out)...)
	testimage.AssertEqual(t, want, out)
}

// overlayState is for commands whose overlay may rightly differ after a read that failed.
func (b *bench) overlayState(overlay, want string) func(*testing.T) string {
	return func(t *testing.T) string {
		files := readTree(t, b.work).results()
		if content, there := files[overlay]; there && string(content) != "old" {
			b.wantImage(t, overlay, want)
			files[overlay] = []byte("right")
		}
		return files.String()
	}
}

func TestCompile(t *testing.T) {
	b := newBench(t)
	scenario{bench: b, args: withBase("compile ../in/launch.img --memory ../in/launch.mem -o app.ovc")}.sweep(t, "read", "write", "sync", "link")
}

func TestCompileOverAnOldOverlay(t *testing.T) {
	b := newBench(t)
	testenv.Run(t, "qemu-img", "convert", "-c", "-o", "cluster_size=16k", "-O", "qcow2", "-B", "base.img", "-F", "raw", "../in/launch.img", "../in/launch.qcow2")
	testimage.WriteBytes(t, "app.ovc", []byte("old"))
	scenario{bench: b, args: strings.Fields("compile ../in/launch.qcow2 -o app.ovc --force"), state: b.overlayState("app.ovc", "../in/launch.img")}.sweep(t, "rename")
}

func TestSynth(t *testing.T) {
	for name, old := range map[string][]string{"to a new folder": nil, "over an old VM": {"launch.img", "launch.mem"}} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.ovc(t, withBase("compile ../in/launch.img --memory ../in/launch.mem -o ../in/app.ovc")...)
			for _, name := range old {
				must(t, os.MkdirAll("vm", 0o777))
				testimage.WriteBytes(t, "vm/"+name, []byte("old "+name))
			}
			scenario{bench: b, args: withBase("synth ../in/app.ovc -o vm --force"), killedBetween: neverMixed}.sweep(t, "read", "write", "truncate", "sync", "rename")
		})
	}
}

// neverMixed accepts a part of the old files or a part of the new, if no old one is lost.
func neverMixed(before, after, now tree) bool {
	partOf := func(whole tree) bool {
		return !slices.ContainsFunc(now.results().paths(), func(path string) bool { return !bytes.Equal(now[path], whole[path]) })
	}
	for _, old := range before {
		if !slices.ContainsFunc(now.paths(), func(path string) bool { return bytes.Equal(now[path], old) }) {
			return false
		}
	}
	return len(before) > 0 && (partOf(before) || partOf(after))
}

// guestWrites are commands of qemu-io. Repeating them changes nothing.
var guestWrites = []string{"-c", "write -P 7 5000 100", "-c", "write -P 9 128k 8k", "-c", "write -z 64k 4k", "-c", "flush"}

// serveInstance serves a new instance in dir and writes to it, as to the file ../in/written.img.
func (b *bench) serveInstance(t *testing.T, dir string) (uri string, stop func()) {
	b.ovc(t, withBase("compile ../in/launch.img -o ../in/app.ovc")...)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Minute)
	t.Cleanup(cancel)
	server := exec.CommandContext(ctx, ovctest.Binary(t), withBase("serve ../in/app.ovc --listen 127.0.0.1:0 --instance "+dir)...)
	server.Stderr = os.Stderr
	stdout, err := server.StdoutPipe()
	must(t, errors.Join(err, server.Start()))
	line, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	uri = strings.TrimSpace(strings.TrimPrefix(line, "Ready:"))
	testenv.Run(t, "cp", "../in/launch.img", "../in/written.img")
	for _, target := range []string{uri, "../in/written.img"} {
		testenv.Run(t, "qemu-io", append([]string{"-f", "raw", target}, guestWrites...)...)
	}
	return uri, func() { must(t, errors.Join(server.Process.Signal(syscall.SIGTERM), server.Wait())) }
}

func TestCommit(t *testing.T) {
	b := newBench(t)
	_, stop := b.serveInstance(t, "vm")
	stop()
	must(t, os.RemoveAll("cache"))
	testimage.WriteBytes(t, "saved.ovc", []byte("old"))
	scenario{bench: b, args: withBase("commit vm -o saved.ovc --force"), state: b.overlayState("saved.ovc", "../in/written.img"), killEverywhere: true}.
		sweep(t, "read", "write", "sync", "rename", "mkdir")
}

func TestCommitWhileServed(t *testing.T) {
	b := newBench(t)
	uri, stop := b.serveInstance(t, "../vm")
	goesOn := func(t *testing.T) {
		testenv.Run(t, "qemu-io", append([]string{"-f", "raw", uri, "-c", "read -P 7 5000 100", "-c", "read -P 9 128k 8k"}, guestWrites...)...)
	}
	scenario{bench: b, args: withBase("commit ../vm -o saved.ovc"), state: b.overlayState("saved.ovc", "../in/written.img"), always: goesOn, killEverywhere: true}.
		sweep(t, "connect", "read", "write", "sync", "link")
	testenv.Run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", uri, "../in/written.img")
	stop()
	b.ovc(t, withBase("commit ../vm -o last.ovc")...)
	b.wantImage(t, "last.ovc", "../in/written.img")
}

func TestLibraryAdd(t *testing.T) {
	const add = "library add --library library ../in/"
	state := func(t *testing.T) (list string) {
		if _, err := os.Stat("library/library.db"); errors.Is(err, os.ErrNotExist) {
			return ""
		}
		images, err := (&corpus.Library{Dir: "library"}).Check(t.Context())
		must(t, err)
		for _, img := range images {
			list += fmt.Sprintln(img.Name, img.Digest, img.State, img.Owned)
		}
		return list
	}
	t.Run("to a new library", func(t *testing.T) {
		scenario{bench: newBench(t), args: strings.Fields(add + "base.img"), state: state}.sweep(t, "mkdir", "write", "sync", "rename")
	})
	t.Run("to an old one", func(t *testing.T) {
		b := newBench(t)
		b.ovc(t, strings.Fields(add+"base.img")...)
		scenario{bench: b, args: strings.Fields(add + "launch.img ../in/launch.mem"), state: state}.sweep(t, "read", "write", "sync")
	})
}
