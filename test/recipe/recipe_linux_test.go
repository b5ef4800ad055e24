package recipe

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/internal/vm"
	"ovc.example/ovc/internal/vm/vmtest"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/synth"
	"ovc.example/ovc/test/internal/ovctest"
)

var shellBlock = regexp.MustCompile("(?s)\n```sh\n(.*?\n)```\n")

var must = ovctest.Must

// script is the reader's part, and then every shell block of the page.
func script(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("testdata/guest.sh")
	must(t, err)
	return string(text) + shellBlocks(t, "docs/early-start.md")
}

// runScript returns the script's output. Nothing that it started outlives it.
func runScript(t *testing.T, dir, text string, env ...string) string {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-c", text)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), env...), log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	failure := cmd.Wait()
	if failure != nil {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = exec.Command("fusermount3", "-uz", filepath.Join(dir, "vm")).Run()
	}
	output, err := os.ReadFile(log.Name())
	if err = errors.Join(failure, err); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return string(output)
}

func TestRecipe(t *testing.T) {
	testenv.Need(t, "bash", "socat", "fusermount3", "qemu-img")
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	config, base := vmtest.Create(t, vm.Guest{DiskSize: 64 << 20})
	dir, bin, webRoot := t.TempDir(), filepath.Dir(ovctest.Binary(t)), t.TempDir()
	must(t, errors.Join(vm.Copy(t.Context(), base, filepath.Join(dir, "base")),
		os.Symlink(config.Kernel, filepath.Join(dir, "vmlinuz")), os.Symlink(config.Initrd, filepath.Join(dir, "initrd"))))
	var requests atomic.Int64
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		http.FileServer(http.Dir(webRoot)).ServeHTTP(w, r)
	}))
	defer web.Close()

	output := runScript(t, dir, script(t), "PATH="+bin+":"+os.Getenv("PATH"), "OVC_CACHE="+t.TempDir(),
		"ACCEL=tcg", "KERNEL_ARGS="+strings.Join(config.KernelArgs, " "), "WEB_ROOT="+webRoot, "WEB_URL="+web.URL)

	for words, want := range map[string]int{"guest: /tmp/a: OK": 3, "guest: /mnt/b: OK": 3, "warning": 0, "Fetched ": 3, "virtual size: 64 MiB": 1, "failed reads": 0} {
		if got := strings.Count(output, words); got != want {
			t.Errorf("the output has %q %d times, want %d:\n%s", words, got, want, output)
		}
	}
	if requests.Load() < 3 {
		t.Errorf("the web server saw %d requests", requests.Load())
	}
	wantProfile(t, filepath.Join(webRoot, "app.ovc"))
	wantGuestsWrites(t, dir)
}

// wantProfile requires that the 6 MB which the guest read are hot, and the 9 MB that it did not are not.
func wantProfile(t *testing.T, path string) {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	info, err := overlay.Read(file, overlay.Options{})
	if must(t, err); info.HotSize < 6e6 || info.Size-info.HotSize < 8e6 {
		t.Errorf("%d of the overlay's %d bytes are hot", info.HotSize, info.Size)
	}
}

// wantGuestsWrites looks on the instance's disk for the file that the last guest wrote.
func wantGuestsWrites(t *testing.T, dir string) {
	t.Helper()
	opts := synth.DeviceOptions{Instance: filepath.Join(dir, "vm1")}
	opts.Base, opts.BaseMemory = filepath.Join(dir, "base", vm.DiskFile), filepath.Join(dir, "base", vm.MemoryFile)
	device, err := synth.Open(t.Context(), filepath.Join(dir, "app.ovc"), opts)
	must(t, err)
	defer device.Close()
	disk := device.Images()[0]
	content := make([]byte, disk.Size()-vm.PartitionOffset)
	_, err = disk.ReadAt(content, vm.PartitionOffset)
	volume := filepath.Join(dir, "volume")
	must(t, errors.Join(err, os.WriteFile(volume, content, 0o600)))
	testenv.Run(t, "e2fsck", "-p", "-E", "journal_only", volume)
	if file := testenv.Run(t, "debugfs", "-R", "cat c", volume); len(file) != 3_000_000 {
		t.Errorf("the file that the guest wrote has %d bytes", len(file))
	}
}
