//go:build unix

package nbd

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
)

const (
	errRefused = syscall.ECONNREFUSED
	ownerOnly  = 0o600
)

// listenPrivate sets the permissions between bind and listen, while every
// connection is still refused. The umask would not do: all threads share it.
func listenPrivate(path string) (net.Listener, error) {
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > limit {
		return nil, fmt.Errorf("a socket's path can have %d bytes at most; choose a shorter one", limit)
	}
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	socket := os.NewFile(uintptr(fd), path)
	defer socket.Close() // The listener has its own descriptor.

	_ = socket.Chmod(ownerOnly) // Linux gives the file this mode, and others refuse.
	if err := syscall.Bind(fd, &syscall.SockaddrUnix{Name: path}); err != nil {
		return nil, err
	}
	listener, err := listenBound(socket, fd)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	return listener, nil
}

func listenBound(socket *os.File, fd int) (net.Listener, error) {
	info, err := os.Lstat(socket.Name())
	if err == nil && info.Mode()&os.ModeSocket != 0 && info.Mode().Perm() != ownerOnly {
		err = os.Chmod(socket.Name(), ownerOnly)
	}
	if err != nil {
		return nil, err
	}
	if err := syscall.Listen(fd, syscall.SOMAXCONN); err != nil {
		return nil, err
	}
	listener, err := net.FileListener(socket)
	if unix, ok := listener.(*net.UnixListener); ok {
		unix.SetUnlinkOnClose(true)
	}
	return listener, err
}
