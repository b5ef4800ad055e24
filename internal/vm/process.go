package vm

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"
)

// process is one run of QEMU.
type process struct {
	kill   context.CancelFunc
	exited chan struct{}
	err    error // how it ended; set before exited closes
}

// startProcess runs a program until it ends, ctx ends or this process dies.
func startProcess(ctx context.Context, program string, args []string) *process {
	ctx, kill := context.WithCancel(ctx)
	p := &process{kill: kill, exited: make(chan struct{})}
	go func() {
		// The parent-death signal follows the thread that forked, so that thread has to stay.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		defer kill()
		var output bytes.Buffer
		cmd := exec.CommandContext(ctx, program, args...)
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &output, &output, time.Second
		dieWithParent(cmd)
		if err := cmd.Run(); err != nil {
			p.err = fmt.Errorf("%s: %w\n%s", program, err, tail(output.Bytes()))
		}
	}()
	return p
}

// wait returns how the process ended, or the context's error if that comes first.
func (p *process) wait(ctx context.Context) error {
	select {
	case <-p.exited:
		return p.err
	case <-ctx.Done():
		return fmt.Errorf("QEMU is still running: %w", ctx.Err())
	}
}

// explain adds QEMU's own complaint to an error, if QEMU has failed.
func (p *process) explain(err error) error {
	select {
	case <-p.exited:
		if p.err != nil {
			return fmt.Errorf("%w: %w", err, p.err)
		}
	case <-time.After(time.Second):
	}
	return err
}

// socket is a private Unix socket for QEMU to connect to.
type socket struct {
	listener net.Listener
	path     string
}

func newSocket() (*socket, error) {
	dir, err := os.MkdirTemp("", "vm")
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "socket")
	listener, err := net.Listen("unix", path)
	if err != nil {
		_ = os.Remove(dir)
		return nil, err
	}
	return &socket{listener, path}, nil
}

// accept waits for the process to connect. It gives up when that ends or ctx does.
func (s *socket) accept(ctx context.Context, p *process) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_ = p.wait(ctx)
		_ = s.listener.Close()
	}()
	conn, err := s.listener.Accept()
	if err != nil {
		return nil, fmt.Errorf("QEMU did not connect: %w", err)
	}
	return conn, nil
}

func (s *socket) remove() {
	_ = s.listener.Close()
	_ = os.RemoveAll(filepath.Dir(s.path))
}

// interruptOnDone makes I/O on conn fail once ctx ends, until stop is called.
func interruptOnDone(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
}

func tail(text []byte) []byte { return text[max(0, len(text)-4000):] }
