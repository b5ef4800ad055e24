// Package storagetest starts real servers on loopback, for tests and benchmarks:
// versitygw for S3, and Debian's docker-registry.
package storagetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

const (
	startDeadline = 2 * time.Minute
	startAttempts = 3
)

// Server is a running server.
type Server struct {
	// Host is its address and port.
	Host string
	// Env has the variables, as NAME=value, with which ovc reaches and may write to it.
	Env []string

	cmd   *exec.Cmd
	ended chan struct{}
}

// Close stops the server.
func (s *Server) Close() {
	_ = s.cmd.Process.Kill() // It may have ended.
	<-s.ended
}

// start runs a server on a free port, and waits until it listens.
func start(ctx context.Context, command func(host string) (*exec.Cmd, error)) (s *Server, err error) {
	ctx, cancel := context.WithTimeout(ctx, startDeadline)
	defer cancel()
	for range startAttempts { // Someone else may take the port first.
		if s, err = startOnce(ctx, command); err == nil {
			break
		}
	}
	return s, err
}

func startOnce(ctx context.Context, command func(host string) (*exec.Cmd, error)) (*Server, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &Server{Host: listener.Addr().String(), ended: make(chan struct{})}
	listener.Close()
	if s.cmd, err = command(s.Host); err != nil {
		return nil, err
	}
	var output bytes.Buffer
	// Both servers take settings from their environment.
	s.cmd.Stdout, s.cmd.Stderr, s.cmd.SysProcAttr, s.cmd.Env = &output, &output, mortal, []string{}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(s.ended)
		_ = s.cmd.Wait() // Its output says more.
	}()
	for {
		select {
		case <-s.ended:
			return nil, fmt.Errorf("%s ended: %s", s.cmd.Path, &output)
		case <-ctx.Done():
			s.Close()
			return nil, errors.Join(ctx.Err(), fmt.Errorf("%s did not listen: %s", s.cmd.Path, &output))
		case <-time.After(10 * time.Millisecond):
		}
		if conn, err := net.DialTimeout("tcp", s.Host, time.Second); err == nil {
			conn.Close()
			return s, nil
		}
	}
}

// isSetting reports whether a variable could lead ovc to a real server or to real credentials.
func isSetting(entry string) bool {
	return slices.ContainsFunc([]string{"AWS_", "DOCKER_", "OVC_AWS_ROLE=", "OVC_PLAIN_HTTP=", "OVC_TOKEN=", "HOME=", "USERPROFILE="}, func(prefix string) bool {
		return strings.HasPrefix(entry, prefix)
	})
}

// Environ returns this process's variables without the user's settings for storage, and with another home.
func Environ(home string) []string {
	return append(slices.DeleteFunc(os.Environ(), isSetting), "HOME="+home, "USERPROFILE="+home)
}
