package vm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// PartitionOffset is where the one partition of a disk from MakeDisk starts.
const PartitionOffset = 1 << 20

// toolTimeout bounds each program run on the host, downloads included.
const toolTimeout = 15 * time.Minute

// Copy makes a sparse copy of the VM files that source has, creating target if need be.
func Copy(ctx context.Context, source, target string) error {
	if err := os.MkdirAll(target, 0o755); err != nil {
		return err
	}
	var paths []string
	for _, name := range []string{DiskFile, MemoryFile, StateFile, StreamFile} {
		path := filepath.Join(source, name)
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			paths = append(paths, path)
		}
	}
	if paths == nil {
		return fmt.Errorf("%s holds no VM", source)
	}
	args := append([]string{"--sparse=always", "--no-preserve=mode", "-t", target, "--"}, paths...)
	_, err := runTool(ctx, "", "cp", args...)
	return err
}

// MakeDisk writes a sparse disk with a GPT and one ext4 partition. size is a
// multiple of 1 MiB. mkfsArgs go to mkfs.ext4 and may not include -E.
func MakeDisk(ctx context.Context, path string, size int64, mkfsArgs ...string) error {
	if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Truncate(path, size)); err != nil {
		return err
	}
	length := size - 2*PartitionOffset // The end of the disk holds the backup table.
	table := fmt.Sprintf("label: gpt\nstart=%d, size=%d\n", PartitionOffset/512, length/512)
	// Telling the kernel about the new table would only cost a sync of the whole host.
	if _, err := runTool(ctx, table, "sfdisk", "-q", "--no-reread", "--no-tell-kernel", path); err != nil {
		return err
	}
	// Lazy initialization would have the guest write to the disk on its own.
	args := []string{"-q", "-F", "-E", fmt.Sprintf("offset=%d,lazy_itable_init=0,lazy_journal_init=0", PartitionOffset)}
	args = append(append(args, mkfsArgs...), path, fmt.Sprintf("%dk", length>>10))
	_, err := runTool(ctx, "", "mkfs.ext4", args...)
	return err
}

// CheckDisk runs e2fsck, read-only, on a disk from MakeDisk that was cleanly unmounted.
func CheckDisk(ctx context.Context, path string) error {
	report, err := runTool(ctx, "", "e2fsck", "-fn", fmt.Sprintf("%s?offset=%d", path, PartitionOffset))
	// e2fsck exits with 0 after declining some repairs, and after passing over a journal.
	if err == nil && (strings.Contains(report, "? no") || strings.Contains(report, "skipping journal recovery")) {
		return fmt.Errorf("%s is not clean:\n%s", path, tail([]byte(report)))
	}
	return err
}

// runTool runs a program on the host and returns its standard output.
func runTool(ctx context.Context, input, tool string, args ...string) (string, error) {
	return runToolIn(ctx, "", input, tool, args...)
}

func runToolIn(ctx context.Context, dir, input, tool string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, toolTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, tool, args...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = dir, append(os.Environ(), "LC_ALL=C"), time.Second
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s%s", tool, strings.Join(args, " "), err, tail(stdout.Bytes()), tail(stderr.Bytes()))
	}
	return stdout.String(), nil
}
