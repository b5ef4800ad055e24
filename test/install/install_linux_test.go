package install

import (
	"debug/buildinfo"
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/test/internal/ovctest"
)

const version = "1.2.3-rc1"

var must = ovctest.Must

func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in:\n%s", word, text)
		}
	}
}

// clone commits the tree as it is to a new repository, tags it, and clones that by its URL.
func clone(t *testing.T) string {
	ovctest.Files(t)
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	origin, dir := t.TempDir(), t.TempDir()
	testenv.Run(t, "git", "init", "-q", "--bare", origin)
	git := []string{"-C", ovctest.Root(t), "--git-dir", origin, "--work-tree", ".", "-c", "user.name=test", "-c", "user.email=test@example.invalid"}
	for _, step := range []string{"add -A", "commit -q -m test", "tag v" + version} {
		testenv.Run(t, "git", slices.Concat(git, strings.Fields(step))...)
	}
	testenv.Run(t, "git", "clone", "-q", "file://"+origin, dir)
	return dir
}

func TestInstall(t *testing.T) {
	testenv.Need(t, "git", "dpkg", "man", "mkfs.ext4")
	source := clone(t)
	// With -trimpath, no dependency would come from the build cache of the other tests.
	t.Setenv("GOFLAGS", "-trimpath=false")
	t.Setenv("CGO_ENABLED", "0")
	t.Setenv("DPKG_DEB_COMPRESSOR_LEVEL", "0")
	bin, root, dist := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "dist")
	t.Setenv("GOBIN", bin)
	testenv.Run(t, "go", "-C", source, "install", "./cmd/ovc")
	testenv.Run(t, filepath.Join(source, "scripts/release"), "-o", dist, "linux/"+runtime.GOARCH)
	must(t, os.RemoveAll(source))

	t.Run("go install", func(t *testing.T) { use(t, filepath.Join(bin, "ovc")) })
	t.Run("the package", func(t *testing.T) {
		t.Chdir(dist)
		deb := "ovc_" + version + "_" + runtime.GOARCH + ".deb"
		wantWords(t, testenv.Run(t, "sha256sum", "--strict", "-c", "SHA256SUMS"), deb+": OK", "_linux_"+runtime.GOARCH+": OK")
		dpkg := func(args ...string) string {
			return testenv.Run(t, "dpkg", append([]string{"--root", root, "--log", os.DevNull, "--force-not-root", "--force-bad-path"}, args...)...)
		}
		dpkg("--install", deb)
		wantWords(t, dpkg("--status", "ovc"), "install ok installed", "Version: 1.2.3~rc1")
		if differences := dpkg("--verify", "ovc"); differences != "" {
			t.Error(differences)
		}
		ovc := filepath.Join(root, "usr/bin/ovc")
		wantStaticAndLean(t, ovc)
		use(t, ovc)
		t.Setenv("PATH", filepath.Dir(ovc)+":"+os.Getenv("PATH"))
		wantManualAndCompletions(t, filepath.Join(root, "usr/share"))
	})
}

// use runs the demo and ships a real filesystem, in a new folder and with an empty environment.
func use(t *testing.T, binary string) {
	t.Chdir(t.TempDir())
	ovc := func(line string) string {
		return testenv.Run(t, "env", append([]string{"-i", binary}, strings.Fields(line)...)...)
	}
	wantWords(t, ovc("version"), "ovc v"+version+",")
	wantWords(t, ovc("demo"), "every byte matches")

	application := ovctest.Disks(t)
	wantWords(t, ovc("compile launch.img --base base.img"), "ext4")
	ovc("synth launch.ovc --base base.img -o copy.img")
	testenv.Run(t, "e2fsck", "-fn", "copy.img")
	if testenv.Run(t, "debugfs", "-R", "cat app", "copy.img") != string(application) {
		t.Error("the application did not arrive")
	}
	if info, err := os.Stat("launch.ovc"); err != nil || info.Size() > int64(len(application))/2 {
		t.Errorf("the overlay is no smaller than half the application: %v, %v", info, err)
	}
}

func wantStaticAndLean(t *testing.T, binary string) {
	file, err := elf.Open(binary)
	must(t, err)
	defer file.Close()
	if file.Section(".interp") != nil || file.Section(".dynamic") != nil {
		t.Error("the binary is linked dynamically")
	}
	info, err := buildinfo.ReadFile(binary)
	if must(t, err); strings.Contains(info.String(), "md2man") {
		t.Error("the binary has the generator of manual pages")
	}
}

func wantManualAndCompletions(t *testing.T, share string) {
	for page, words := range map[string][]string{
		"ovc": {"ovc-compile(1)", version}, "ovc-compile": {"--max-size", "ovc compile launch.img"},
		"ovc-synth": {"<app.ovc"}, "ovc-library-add": {"FILE|FOLDER"},
	} {
		wantWords(t, testenv.Run(t, "man", "-M", filepath.Join(share, "man"), "--nh", "--nj", "-E", "ascii", page), words...)
	}
	const complete = `source /usr/share/bash-completion/bash_completion && source "$0"
		COMP_LINE='ovc syn' COMP_WORDS=(ovc syn) COMP_CWORD=1 COMP_POINT=7; __start_ovc; echo "${COMPREPLY[@]}"`
	wantWords(t, testenv.Run(t, "bash", "-c", complete, filepath.Join(share, "bash-completion/completions/ovc")), "synth")
	for path, words := range map[string]string{"zsh/vendor-completions/_ovc": "#compdef ovc", "fish/vendor_completions.d/ovc.fish": "complete -c ovc"} {
		text, err := os.ReadFile(filepath.Join(share, path))
		must(t, err)
		wantWords(t, string(text), words)
	}
}
