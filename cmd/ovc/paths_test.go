//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
)

// operator runs ovc as a process, for a user who has no privileges and no home folder.
type operator struct{ *testing.T }

// newOperator is smallVM in a folder where that user may write.
func newOperator(t *testing.T) operator {
	smallVM(t)
	u := operator{t}
	u.must(os.Chmod("..", 0o755), os.Chmod(".", 0o777))
	return u
}

func (u operator) must(errs ...error) {
	u.Helper()
	if err := errors.Join(errs...); err != nil {
		u.Fatal(err)
	}
}

func (u operator) command(args ...string) *exec.Cmd {
	cmd := process(u.T, args...)
	cmd.Path, cmd.Env = "/proc/self/exe", []string{asCommand + "=1"} // The test binary's folder is private.
	if os.Geteuid() == 0 {
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func (u operator) ovc(args ...string) outcome {
	var stdout, stderr bytes.Buffer
	cmd := u.command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		u.Fatal(err)
	}
	return outcome{cmd.ProcessState.ExitCode(), stdout.String(), strings.Join(args, " ") + ": " + stderr.String()}
}

// serve runs a server while it calls use with the rest of its line "Ready: ".
func (u operator) serve(use func(uri string), args ...string) {
	u.Helper()
	var stderr bytes.Buffer
	cmd := u.command(args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	u.must(err, cmd.Start())
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	uri, ready := strings.CutPrefix(strings.TrimSpace(line), "Ready: ")
	if ready {
		use(uri)
	}
	if err := errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait()); err != nil || !ready {
		u.Fatalf("%q printed %q and ended with %v\n%s", args, line, err, &stderr)
	}
}

// useEveryCommand takes smallVM through them all. in gives the paths of its files, and out those of new ones.
func (u operator) useEveryCommand(in, out func(string) string) {
	t := u.T
	bases := []string{"--base", in("base.img"), "--base-memory", in("base.mem")}
	library := []string{"--library", out("library")}
	succeed := func(command string, flags []string, args ...string) {
		t.Helper()
		u.ovc(slices.Concat(strings.Fields(command), flags, []string{"--"}, args)...).want(t, 0)
	}
	with := func(flags ...string) []string { return append(flags, bases...) }

	succeed("compile", with("--memory", in("launch.mem"), "--attach", in("state.bin"), "-o", out("app.ovc")), in("launch.img"))
	succeed("inspect", nil, in("launch.img"))
	succeed("inspect", nil, out("app.ovc"))
	succeed("verify", bases, out("app.ovc"))
	succeed("report", []string{"--html", out("app.html"), "--markdown", out("app.md"), "--against", out("app.ovc")}, out("app.ovc"))
	succeed("synth", with("-o", out("vm")), out("app.ovc"))
	for _, name := range []string{"launch.img", "launch.mem", "state.bin"} {
		testimage.AssertEqual(t, in(name), out("vm")+"/"+filepath.Base(in(name)))
	}

	succeed("clone", nil, out("app.ovc"), out("instance"))
	u.serve(func(uri string) {
		testenv.Run(t, "qemu-io", "-f", "raw", "-c", "read 1M 4k", "-c", "write -P 7 8k 4k", uri)
		succeed("commit", with("-o", out("saved.ovc")), out("instance"))
	}, append(with("serve", "--socket", out("socket"), "--record", out("trace")), "--", out("instance"))...)
	succeed("reorder", with("--profile", out("trace"), "-o", out("hot.ovc")), out("app.ovc"))
	succeed("push", nil, out("saved.ovc"), out("store")+"/")
	succeed("ls", nil, out("store"))
	u.serve(func(ready string) {
		address, _, _ := strings.Cut(ready, ",")
		succeed("synth", with("--swarm", out("torrent"), "--peer", address, "--output-format", "qcow2", "-o", out("qcow2")), out("app.ovc"))
	}, "seed", "--listen", "127.0.0.1:0", "-o", out("torrent"), "--", out("app.ovc"))
	succeed("pull", []string{"-o", out("pulled") + "/"}, out("store")+"/"+filepath.Base(out("saved.ovc")))
	succeed("flatten", with("-o", out("flat.ovc")), out("pulled")+"/"+filepath.Base(out("saved.ovc")))

	succeed("library add", library, in("base.img"), in("base.mem"))
	for _, command := range []string{"ls", "check", "update", "report"} {
		succeed("library "+command, library)
	}
	succeed("synth", append(library, "-o", out("saved")), out("flat.ovc"))
	succeed("library rm", library, filepath.Base(in("base.img")))
	want := readFile(t, in("launch.img"))
	copy(want[8<<10:], bytes.Repeat([]byte{7}, 4<<10))
	if !bytes.Equal(readFile(t, out("saved")+"/"+filepath.Base(in("launch.img"))), want) {
		t.Error("the saved disk is not the one that was written to")
	}
}

// moveInputs gives smallVM's files the paths that in makes of their names.
func (u operator) moveInputs(in func(string) string) {
	for _, name := range []string{"base.img", "base.mem", "launch.img", "launch.mem", "state.bin"} {
		u.must(os.MkdirAll(filepath.Dir(in(name)), 0o777), os.Chmod(filepath.Dir(in(name)), 0o777), os.Rename(name, in(name)))
	}
}

func prefixed(prefix string) func(string) string {
	return func(name string) string { return prefix + name }
}

func TestAwkwardPaths(t *testing.T) {
	for what, prefix := range map[string]string{
		"spaces and accents": " my  VMs/ caf\u00e9 cafe\u0301 \u65e5\u672c ",
		"colons":             "s3:12:30:",
		"a leading dash":     "-",
		"a URL's marks":      `a%20b?c#d/%41&,;'"*$HOME?x=#`,
		"a long folder":      strings.Repeat("long/", 10),
	} {
		t.Run(what, func(t *testing.T) {
			u := newOperator(t)
			path := prefixed(prefix)
			u.moveInputs(path)
			u.useEveryCommand(path, path)
		})
	}
}

func TestDefaultOutputOfAnAwkwardPath(t *testing.T) {
	smallVM(t)
	for disk, want := range map[string]string{"-a: é.img": "-a: é.ovc", "no extension": "no extension.ovc", "v1.2 final.raw": "v1.2 final.ovc"} {
		ovc(t, "compile", "--", "./"+testimage.WriteBytes(t, disk, []byte(disk))).want(t, 0)
		ovc(t, "verify", "--", want).want(t, 0, "comes out right")
	}
	ovc(t, "compile", "-a: é.img").want(t, exitUsage, "--help")
}

func TestPathsThroughSymlinks(t *testing.T) {
	u := newOperator(t)
	u.moveInputs(prefixed("real/inputs/"))
	for _, name := range listing(t, "real/inputs") {
		u.must(os.Symlink("real/inputs/"+name, name))
	}
	u.must(os.Mkdir("real/outputs", 0o777), os.Chmod("real/outputs", 0o777), os.Symlink("real/outputs", "out"))
	u.useEveryCommand(prefixed(""), prefixed("out/"))

	// A snapshot's parent is found through a link to the snapshot, and an output is replaced behind its link.
	u.must(os.Symlink("out/saved.ovc", "latest.ovc"), os.Symlink("loop", "loop"), os.Symlink("nowhere", "dangling"))
	u.ovc(withBase("verify", "latest.ovc")...).want(t, 0, "comes out right")
	u.ovc("compile", "state.bin", "-o", "latest.ovc").want(t, exitFailed, "--force")
	u.ovc("compile", "state.bin", "-o", "latest.ovc", "--force").want(t, 0)
	u.ovc("verify", "real/outputs/saved.ovc").want(t, 0, "comes out right")
	for _, link := range []string{"loop", "dangling"} {
		u.ovc("compile", link).want(t, exitFailed, link)
		u.ovc("compile", "state.bin", "-o", link).want(t, exitFailed, link)
	}
}

// makeReadOnly lets everybody read what is in dir, and nobody write there.
func (u operator) makeReadOnly(dir string) {
	chmod := func(folders, files fs.FileMode) error {
		return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			return os.Chmod(path, map[bool]fs.FileMode{true: folders, false: files}[entry.IsDir()])
		})
	}
	u.must(chmod(0o555, 0o444))
	u.Cleanup(func() { u.must(chmod(0o755, 0o644)) })
}

func TestReadOnlyFolders(t *testing.T) {
	u := newOperator(t)
	u.moveInputs(prefixed("in/"))
	u.makeReadOnly("in")
	u.must(os.Mkdir("done", 0o777), os.Chmod("done", 0o777))
	u.useEveryCommand(prefixed("in/"), prefixed("done/"))
	u.makeReadOnly("done")
	before := listing(t, "done")
	run := func(line string) outcome {
		return u.ovc(strings.Fields(strings.Replace(line, "BASE", "--base in/base.img --base-memory in/base.mem", 1))...)
	}
	for _, line := range []string{
		"synth done/saved.ovc BASE -o vm", "verify done/saved.ovc BASE", "report done/app.ovc", "clone done/instance copy",
		"commit done/instance BASE --cache done/cache -o again.ovc", "library check --library done/library", "library report in", "pull done/store/saved.ovc", "ls done/store",
	} {
		run(line).want(t, 0)
	}
	for _, line := range []string{
		"compile in/launch.img", "compile in/launch.img -o done/app.ovc --force", "synth done/app.ovc BASE -o done/new",
		"report done/app.ovc --html done/new", "clone done/app.ovc done/new", "commit copy BASE -o done/new",
		"flatten done/saved.ovc BASE -o done/new", "serve done/instance BASE --socket s", "serve done/app.ovc BASE --socket done/new",
		"library add in/launch.img --library done/library", "demo --dir done/new", "push again.ovc done/", "pull again.ovc -o done/new",
	} {
		run(line).want(t, exitFailed, "permission denied")
	}
	wantListing(t, "done", before)
}

func TestSizesAsPeopleTypeThem(t *testing.T) {
	t.Chdir(t.TempDir())
	testimage.WriteBytes(t, "noise.img", testimage.Noise(1, 50_500))
	for size, status := range map[string]int{
		"50K": 0, "50KiB": 0, "50k": 0, "50KB": exitTooLarge, "50 kB": exitTooLarge, "0.05 MB": exitTooLarge,
		"50M": 0, "50MB": 0, "50MiB": 0, "1.5 GB": 0,
		"": exitUsage, "0": exitUsage, "-50M": exitUsage, "1,5 GB": exitUsage, "50 MBit": exitUsage, "9999999999T": exitUsage,
	} {
		if got := ovc(t, "compile", "noise.img", "--no-notes", "--force", "--max-size", size); got.status != status {
			t.Errorf("--max-size %q: status %d, want %d\n%s", size, got.status, status, got.stderr)
		}
	}
}
