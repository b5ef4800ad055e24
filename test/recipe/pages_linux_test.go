package recipe

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/test/internal/ovctest"
)

func TestMain(m *testing.M) { ovctest.Main(m) }

// shellBlocks joins those of a page, which is named from the module's folder.
func shellBlocks(t *testing.T, name string) (text string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(ovctest.Root(t), name))
	must(t, err)
	for _, block := range shellBlock.FindAllSubmatch(page, -1) {
		text += string(block[1])
	}
	if text == "" {
		t.Fatalf("%s has no shell block", name)
	}
	return text
}

var testCommand = regexp.MustCompile(`(?m)^scripts/test\b.*$`)

// runPage runs a page's commands in the current folder, but for go, which runs in the checkout.
func runPage(t *testing.T, name string, path ...string) string {
	t.Helper()
	text := testCommand.ReplaceAllString(shellBlocks(t, name), "")
	if strings.Contains(text, "://") {
		t.Fatalf("a shell block of %s names a URL, which a test must not reach for", name)
	}
	const prelude = `set -euxo pipefail; go() { command go -C "$CHECKOUT" "$@"; }` + "\n"
	ovctest.Files(t)
	bin := t.TempDir()
	path = append(append([]string{bin}, path...), os.Getenv("PATH"))
	return runScript(t, ".", prelude+text, "CHECKOUT="+ovctest.Root(t), "GOBIN="+bin, "PATH="+strings.Join(path, ":"))
}

func wantWords(t *testing.T, output string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(output, word) {
			t.Errorf("the output lacks %q:\n%s", word, output)
		}
	}
}

// TestReadme gives the reader ovc, base.img, launch.img, and the two as qcow2.
func TestReadme(t *testing.T) {
	t.Chdir(t.TempDir())
	ovctest.Disks(t)
	for _, name := range []string{"base", "launch"} {
		testenv.Run(t, "qemu-img", "convert", "-O", "qcow2", name+".img", name+".qcow2")
	}
	wantWords(t, runPage(t, "README.md", filepath.Dir(ovctest.Binary(t))), "every byte matches")
}

// TestGettingStarted gives the reader nothing but the checkout.
func TestGettingStarted(t *testing.T) {
	t.Chdir(t.TempDir())
	wantWords(t, runPage(t, "docs/getting-started.md"), "every byte matches", "Wrote copy.img", "comes out right", "app.html")
}
