package nbd

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
)

func wantListenError(t *testing.T, path, words string) {
	t.Helper()
	if _, err := Listen("unix", path, Options{}); err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestUnixSocket(t *testing.T) {
	path := socketPath(t)
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	must(t, dead.Close())

	listener, err := Listen("unix", path, Options{})
	must(t, err)
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the socket has the mode %v", info.Mode())
	}
	wantListenError(t, path, "in use")
	must(t, listener.Close())
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the socket outlives its listener (%v)", err)
	}

	must(t, os.WriteFile(path, nil, 0o600))
	wantListenError(t, path, "not a socket")
	wantListenError(t, path+strings.Repeat("x", 120), "shorter")
}

// TestBeyondLoopbackNeedsConsent binds nothing.
func TestBeyondLoopbackNeedsConsent(t *testing.T) {
	errWouldBind := errors.New("would bind")
	bind := func(*net.TCPAddr) (net.Listener, error) { return nil, errWouldBind }
	for _, c := range []struct {
		address string
		opts    Options
		want    error
	}{
		{"127.0.0.1:10809", Options{}, errWouldBind},
		{"[::1]:10809", Options{}, errWouldBind},
		{":10809", Options{}, ErrInsecure},
		{"0.0.0.0:10809", Options{}, ErrInsecure},
		{"[::]:10809", Options{}, ErrInsecure},
		{":10809", Options{AllowInsecure: true}, errWouldBind},
		{":10809", Options{TLS: new(tls.Config)}, errWouldBind},
	} {
		if _, err := listenTCP(c.address, c.opts, bind); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.address, err, c.want)
		}
	}
}

func TestBadExports(t *testing.T) {
	disk := newDevice(1).export("disk")
	for _, exports := range [][]Export{nil, {disk, disk}, {{Name: "no image"}}} {
		listener, err := Listen("unix", socketPath(t), Options{})
		must(t, err)
		if err := Serve(t.Context(), listener, exports, Options{}); err == nil {
			t.Errorf("served %v", exports)
		}
	}
}
