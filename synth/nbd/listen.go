package nbd

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"
)

const probeLimit = time.Second

// ErrInsecure is returned by Listen for an address that other hosts could reach
// when neither TLS nor AllowInsecure is set.
var ErrInsecure = errors.New("listening beyond loopback without TLS would let anyone on the network use the images")

// Listen returns a listener for Serve. The network is "unix" or "tcp".
//
// Only its owner can ever connect to a Unix socket, except on Windows, where it
// has the permissions of its folder. One that a dead server left is replaced,
// and closing the listener removes it.
func Listen(network, address string, opts Options) (net.Listener, error) {
	switch network {
	case "unix":
		return listenUnix(address)
	case "tcp":
		return listenTCP(address, opts, func(at *net.TCPAddr) (net.Listener, error) { return net.ListenTCP("tcp", at) })
	}
	return nil, fmt.Errorf("cannot serve NBD on the network %q; use unix or tcp", network)
}

// listenTCP resolves the address once, so that what it checks is what it binds.
func listenTCP(address string, opts Options, bind func(*net.TCPAddr) (net.Listener, error)) (net.Listener, error) {
	at, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give an address such as 127.0.0.1:10809", err)
	}
	if !at.IP.IsLoopback() && opts.TLS == nil && !opts.AllowInsecure {
		return nil, fmt.Errorf("%s: %w", address, ErrInsecure)
	}
	return bind(at)
}

func listenUnix(path string) (net.Listener, error) {
	if path == "" || path[0] == 0 {
		return nil, errors.New("a Unix socket needs a path")
	}
	if strings.HasPrefix(path, "@") {
		path = "./" + path // An abstract socket would have no permissions.
	}
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	listener, err := listenPrivate(path)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, err)
	}
	return listener, nil
}

func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode()&fs.ModeSocket == 0:
		return fmt.Errorf("%s exists and is not a socket; choose another path", path)
	}
	conn, err := net.DialTimeout("unix", path, probeLimit)
	if errors.Is(err, errRefused) {
		return os.Remove(path)
	}
	if err == nil {
		err = conn.Close()
	}
	return errors.Join(fmt.Errorf("%s is in use by another server; stop it, or choose another path", path), err)
}
