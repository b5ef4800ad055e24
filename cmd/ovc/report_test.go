package main

import (
	"bytes"
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testimage"
)

// reportFolder is a current folder with two overlays, old.ovc and the larger new.ovc.
type reportFolder struct{ t *testing.T }

func newReportFolder(t *testing.T) reportFolder {
	t.Chdir(t.TempDir())
	t.Setenv("GITHUB_STEP_SUMMARY", "")
	f := reportFolder{t}
	for name, size := range map[string]int{"old": 64 << 10, "new": 128 << 10} {
		f.write(name+".img", string(testimage.Noise(1, size)))
		f.ovc(0, "Wrote", "compile "+name+".img")
	}
	return f
}

// ovc runs a command with new.ovc as standard input, checks that it prints want, and returns standard output.
func (f reportFolder) ovc(status int, want, line string) string {
	f.t.Helper()
	var stdout, stderr bytes.Buffer
	a := &app{stdout: &stdout, stderr: &stderr}
	if stdin, err := os.Open("new.ovc"); err == nil {
		defer stdin.Close()
		a.stdin = stdin
	}
	if got := run(f.t.Context(), strings.Fields(line), a); got != status || !strings.Contains(stdout.String()+stderr.String(), want) {
		f.t.Errorf("ovc %s: status %d, want %d and %q in:\n%s%s", line, got, status, want, &stdout, &stderr)
	}
	return stdout.String()
}

func (f reportFolder) write(name, content string) {
	if err := os.WriteFile(name, []byte(content), 0o666); err != nil {
		f.t.Fatal(err)
	}
}

// read returns "" for a file that is missing.
func (f reportFolder) read(name string) string {
	content, _ := os.ReadFile(name)
	return string(content)
}

func TestReportForms(t *testing.T) {
	f := newReportFolder(t)
	f.ovc(0, "Time to send:", "report new.ovc --html r.html --markdown r.md")
	if f.ovc(0, "<!doctype html>", "report new.ovc --html -") != f.read("r.html") || f.ovc(0, "### `new.ovc`", "report new.ovc --markdown -") != f.read("r.md") {
		t.Error("standard output and the file differ")
	}
	var result struct {
		Overlay struct{ Digest string }
		Against struct{ Change int }
	}
	if err := json.Unmarshal([]byte(f.ovc(0, "", "report new.ovc --against old.ovc --json")), &result); err != nil || result.Against.Change != len(f.read("new.ovc"))-len(f.read("old.ovc")) {
		t.Errorf("%+v, %v", result, err)
	}
	f.ovc(0, "larger than", "report - --against old.ovc --digest "+result.Overlay.Digest)
	f.ovc(exitDamaged, "old.ovc: its digest", "report old.ovc --digest "+result.Overlay.Digest)
	f.ovc(exitDamaged, "old.img: this is not an overlay", "report new.ovc --against old.img")
	f.ovc(exitFailed, "missing.ovc", "report missing.ovc")
	f.ovc(exitTooLarge, "Its largest contributors", "compile new.img -o small.ovc --max-size 1K")
	for _, line := range []string{"", "- --against -", "new.ovc --html - --markdown -", "new.ovc --html a --markdown ./a", "new.ovc --json --markdown -"} {
		f.ovc(exitUsage, "--help", "report "+line)
	}
}

func TestReportKeepsWhatExists(t *testing.T) {
	f := newReportFolder(t)
	overlays := f.read("new.ovc") + f.read("old.ovc")
	f.write("kept.md", "mine")
	f.ovc(exitFailed, "--force", "report new.ovc --html r.html --markdown kept.md")
	if f.read("kept.md") != "mine" || f.read("r.html") != "" {
		t.Error("a refused report wrote something")
	}
	f.ovc(0, "", "report new.ovc --markdown kept.md --force")
	if strings.Contains(f.read("kept.md"), "mine") {
		t.Error("--force did not replace the file")
	}
	t.Setenv("GITHUB_STEP_SUMMARY", "new.ovc")
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	oldURL := (&url.URL{Scheme: "file", Path: filepath.ToSlash(filepath.Join(dir, "old.ovc"))}).String()
	for _, line := range []string{
		"new.ovc --markdown new.ovc", "new.ovc --against old.ovc --html old.ovc", "- --html new.ovc",
		"new.ovc --against " + oldURL + " --html old.ovc", oldURL + " --markdown old.ovc",
	} {
		f.ovc(exitFailed, "is an input", "report --force "+line)
	}
	if f.read("new.ovc")+f.read("old.ovc") != overlays {
		t.Error("an input changed")
	}
}

func TestReportAddsToAStepSummary(t *testing.T) {
	f := newReportFolder(t)
	t.Setenv("GITHUB_STEP_SUMMARY", "summary")
	markdown := f.ovc(0, "###", "report new.ovc --markdown -")
	for _, before := range []string{"", "Built."} {
		f.write("summary", before)
		f.ovc(0, "", "report new.ovc --markdown summary")
		f.ovc(0, "", "report new.ovc --markdown ./summary --force")
		if got := f.read("summary"); got != before+markdown+markdown {
			t.Errorf("after %q, the summary is:\n%s", before, got)
		}
	}
}
