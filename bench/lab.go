package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// lab is what the suites of one run share.
type lab struct {
	cache   string // vmlinuz, initrd, base/ and a folder for each workload
	scratch string // inside cache; removed at the end

	overlays map[string]compiled // by file name
	measured map[string]bool     // peers' result files that this run wrote
}

func openLab() (*lab, error) {
	cache := os.Getenv("OVC_BENCH_CACHE")
	if cache == "" {
		dir, err := os.UserCacheDir()
		if err != nil {
			return nil, err
		}
		cache = filepath.Join(dir, "ovc-bench")
	}
	cache, err := filepath.Abs(cache)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp(cache, "scratch")
	return &lab{cache: cache, scratch: scratch, overlays: map[string]compiled{}, measured: map[string]bool{}}, err
}

func (l *lab) close() error { return os.RemoveAll(l.scratch) }

// path names something in the cache.
func (l *lab) path(elements ...string) string {
	return filepath.Join(l.cache, filepath.Join(elements...))
}

// inTempDir calls f with an empty folder, and removes that afterwards.
func (l *lab) inTempDir(f func(dir string) error) error {
	dir, err := os.MkdirTemp(l.scratch, "")
	if err != nil {
		return err
	}
	return errors.Join(f(dir), os.RemoveAll(dir))
}

// need fails unless the Debian packages are installed.
func need(ctx context.Context, packages ...string) error {
	var missing []string
	for _, name := range packages {
		if status, _ := run(ctx, "dpkg-query", "-W", "-f", "${db:Status-Status}", name); status != "installed" {
			missing = append(missing, name)
		}
	}
	if ctx.Err() != nil || missing == nil {
		return ctx.Err()
	}
	return fmt.Errorf("packages are missing: apt-get install --no-install-recommends %s", strings.Join(missing, " "))
}

// command prepares a program to run for some hours at most. It goes through
// timeout(1), which also passes a cancellation on to the program's children.
func command(ctx context.Context, argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "timeout", append([]string{"--kill-after=20s", "6h"}, argv...)...)
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 30 * time.Second
	return cmd
}

// run runs a program and returns its standard output.
func run(ctx context.Context, argv ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := command(ctx, argv...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		output := stdout.String() + stderr.String()
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(argv, " "), err, output[max(0, len(output)-4000):])
	}
	return stdout.String(), nil
}

// shell is the argv of a strict bash script, which finds args as $1 and on.
func shell(script string, args ...string) []string {
	return append([]string{"bash", "-euo", "pipefail", "-c", script, "bash"}, args...)
}

func fileSize(path string) (int64, error) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
