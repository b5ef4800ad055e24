package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"

	"ovc.example/ovc/synth"
)

// server is a running ovc serve or ovc mount.
type server struct {
	at     string // its NBD URI, or its folder
	cmd    *exec.Cmd
	stderr bytes.Buffer
}

// withServer calls use while ovc runs with args, and returns what ovc says at its end.
func (l *lab) withServer(ctx context.Context, args []string, use func(*server) error) (stats synth.Stats, err error) {
	program, err := l.ovc(ctx)
	if err != nil {
		return stats, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Hour)
	defer cancel()
	s := &server{cmd: exec.CommandContext(ctx, program, slices.Concat(args, []string{"--json"})...)}
	s.cmd.Cancel = func() error { return s.cmd.Process.Signal(syscall.SIGTERM) }
	s.cmd.Stderr, s.cmd.WaitDelay = &s.stderr, time.Minute
	stdout, err := s.cmd.StdoutPipe()
	if err == nil {
		err = s.cmd.Start()
	}
	if err != nil {
		return stats, err
	}
	lines := json.NewDecoder(stdout)
	var ready struct{ At string }
	if err = lines.Decode(&ready); err == nil {
		s.at = ready.At
		err = errors.Join(use(s), s.cmd.Cancel(), lines.Decode(&stats))
	}
	if err = errors.Join(err, s.cmd.Wait()); err == nil && stats.FailedReads > 0 {
		err = fmt.Errorf("%d reads failed", stats.FailedReads)
	}
	if err != nil {
		return stats, fmt.Errorf("ovc %s: %w\n%s", args[0], err, &s.stderr)
	}
	return stats, nil
}

var peakRSSLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakRSS is the most memory that a running process has had.
func peakRSS(process *os.Process) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))
	if err != nil {
		return 0, err
	}
	match := peakRSSLine.FindSubmatch(status)
	if match == nil {
		return 0, errors.New("the process has ended")
	}
	kibibytes, err := strconv.ParseInt(string(match[1]), 10, 64)
	return kibibytes << 10, err
}
