package recipe

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/test/internal/ovctest"
)

type workflow struct {
	Env  map[string]string
	Jobs map[string]struct {
		Steps []struct {
			Name, Run string
			Env       map[string]string
		}
	}
}

var setting = regexp.MustCompile(`\$\{\{ (?:vars|secrets)\.(\w+) \}\}`)

// build runs a workflow's shell steps as GitHub does, in a new checkout that installs the given
// application. Variables and secrets come from the environment. It returns the job's summary
// and the steps' output, and the status of the first step that fails.
func (w workflow) build(t *testing.T, application []byte, overrides ...string) (output string, status int) {
	checkout, temporary := t.TempDir(), t.TempDir()
	testimage.WriteBytes(t, checkout+"/app", application)
	must(t, os.WriteFile(checkout+"/install-application", []byte("#!/bin/sh\nexec debugfs -w -R 'write app app' \"$1\"\n"), 0o755))
	summary, paths := testimage.WriteBytes(t, temporary+"/summary", nil), testimage.WriteBytes(t, temporary+"/paths", nil)
	for _, step := range w.Jobs["overlay"].Steps {
		cmd := exec.CommandContext(t.Context(), "timeout", "5m", "bash", "-e", "-c", step.Run)
		cmd.Dir, cmd.Env = checkout, []string{
			"PATH=" + strings.ReplaceAll(read(t, paths), "\n", ":") + os.Getenv("PATH"), "HOME=" + temporary, "RUNNER_TEMP=" + temporary,
			"GITHUB_PATH=" + paths, "GITHUB_STEP_SUMMARY=" + summary, "AWS_ENDPOINT_URL=" + os.Getenv("AWS_ENDPOINT_URL"),
		}
		for _, env := range []map[string]string{w.Env, step.Env} {
			for name, value := range env {
				cmd.Env = append(cmd.Env, name+"="+os.ExpandEnv(setting.ReplaceAllString(value, "$$$1")))
			}
		}
		cmd.Env = append(cmd.Env, overrides...)
		said, _ := cmd.CombinedOutput()
		if output, status = output+step.Name+":\n"+string(said), cmd.ProcessState.ExitCode(); status != 0 {
			break
		}
	}
	return output + "Summary:\n" + read(t, summary), status
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func TestCI(t *testing.T) {
	testenv.Need(t, "curl")
	var w workflow
	must(t, yaml.Unmarshal([]byte(read(t, "../../docs/ci-workflow.yml")), &w))
	setUp, onHost, _ := strings.Cut(shellBlocks(t, "docs/ci.md"), "ovc synth")
	bin := filepath.Dir(ovctest.Binary(t))
	downloads := httptest.NewServer(http.FileServer(http.Dir(bin)))
	defer downloads.Close()
	storagetest.S3(t)
	store := "s3://" + storagetest.Bucket + "/apps"
	storagetest.Setenv(t, "OVC_STORE="+store, "OVC_URL="+downloads.URL+"/ovc", fmt.Sprintf("OVC_SHA256=%x", sha256.Sum256([]byte(read(t, bin+"/ovc")))))
	shell := func(dir, text string) {
		runScript(t, dir, "set -e\n"+text, "STORE="+store, "PATH="+bin+":"+os.Getenv("PATH"))
	}
	t.Chdir(t.TempDir())
	ovctest.Disks(t)
	shell(".", setUp)

	first, second := testimage.Noise(2, 100<<10), testimage.Noise(3, 200<<10)
	for _, c := range []struct {
		application, published []byte
		maxSize                string
		status                 int
		words                  string
	}{
		{first, first, w.Env["MAX_SIZE"], 0, "`/app`"},
		{second, first, "150K", 4, "largest contributors"},
		{second, second, w.Env["MAX_SIZE"], 0, "Grew"},
	} {
		if output, status := w.build(t, c.application, "MAX_SIZE="+c.maxSize); status != c.status || !strings.Contains(output, c.words) {
			t.Fatalf("the workflow ends with %d, want %d and %q:\n%s", status, c.status, c.words, output)
		}
		host := t.TempDir()
		shell(host, "ovc synth"+onHost)
		if testenv.Run(t, "debugfs", "-R", "cat app", host+"/app.img") != string(c.published) {
			t.Errorf("with a limit of %s, the host gets another application", c.maxSize)
		}
	}
}
