package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"ovc.example/ovc/internal/testimage"
)

// asCommand makes the test binary act as ovc, for tests that need a real process.
const asCommand = "OVC_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	if err := os.Unsetenv(libraryVariable); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// outcome is what a run of ovc left behind.
type outcome struct {
	status         int
	stdout, stderr string
}

// ovc runs a command in this process.
func ovc(t *testing.T, args ...string) outcome {
	t.Helper()
	return ovcWithInput(t, strings.NewReader(""), args...)
}

func ovcWithInput(t *testing.T, stdin io.Reader, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	status := run(ctx, append([]string{}, args...), &app{stdin: stdin, stdout: &stdout, stderr: &stderr})
	return outcome{status, stdout.String(), stderr.String()}
}

// want fails unless the command ended with status and said all the words: on
// standard output after a success, and on standard error otherwise.
func (o outcome) want(t *testing.T, status int, words ...string) outcome {
	t.Helper()
	said := o.stdout
	if status != 0 {
		said = o.stderr
	}
	if o.status != status {
		t.Fatalf("exit status %d, want %d\n%s%s", o.status, status, o.stdout, o.stderr)
	}
	for _, word := range words {
		if !strings.Contains(said, word) {
			t.Fatalf("the output lacks %q:\n%s", word, said)
		}
	}
	return o
}

// decoded returns the JSON that a successful command printed.
func decoded[T any](t *testing.T, o outcome) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(o.want(t, 0).stdout), &value); err != nil {
		t.Fatalf("%v in:\n%s", err, o.stdout)
	}
	return value
}

// process returns a command that runs ovc on its own, and is killed if it outlasts its deadline.
func process(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, self, args...)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	return cmd
}

// smallVM moves the test to a new folder that holds base.img, launch.img,
// base.mem, launch.mem and state.bin.
func smallVM(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	system, application := testimage.Text(1, 200<<10), testimage.Text(2, 24<<10)
	testimage.Write(t, "base.img", 4<<20, map[int64][]byte{0: system})
	testimage.Write(t, "launch.img", 4<<20, map[int64][]byte{0: system, 1 << 20: application})
	testimage.Write(t, "base.mem", 1<<20, map[int64][]byte{0: testimage.Text(3, 64<<10)})
	testimage.Write(t, "launch.mem", 1<<20, map[int64][]byte{0: testimage.Text(3, 64<<10), 128 << 10: application, 256<<10 + 3: system[:9000]})
	testimage.WriteBytes(t, "state.bin", []byte("devices"))
}

// compileSmallVM is smallVM with its overlay, launch.ovc.
func compileSmallVM(t *testing.T) {
	t.Helper()
	smallVM(t)
	ovc(t, withBase("compile", "launch.img", "--memory", "launch.mem", "--attach", "state.bin")...).want(t, 0)
}

func withBase(args ...string) []string {
	return append(args, "--base", "base.img", "--base-memory", "base.mem")
}

// listing returns the names in a folder, hidden ones too.
func listing(t *testing.T, dir string) []string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func wantListing(t *testing.T, dir string, want []string) {
	t.Helper()
	if got := listing(t, dir); !slices.Equal(got, want) {
		t.Fatalf("%s holds %v, want %v", dir, got, want)
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
