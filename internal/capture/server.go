package capture

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"ovc.example/ovc/image"
	"ovc.example/ovc/synth/nbd"
)

// server is the NBD server to which QEMU writes. It listens nowhere: as its own
// net.Listener, it accepts only the sockets whose other ends QEMU was given.
type server struct {
	scratch *scratch // for snapshotState
	conns   chan net.Conn
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
}

// startServer starts a server that outlives an interrupt, since QEMU needs it until the jobs are gone.
func (s *session) startServer() error {
	s.server = &server{conns: make(chan net.Conn)}
	s.server.life, s.server.end = context.WithCancel(context.Background())
	var exports []nbd.Export
	for i, d := range s.disks {
		exports = append(exports, nbd.Export{Name: backupName(i), Image: blank(d.size), Writer: d})
	}
	if !s.live {
		scratch, err := newScratch(s.outputs)
		if err != nil {
			return err
		}
		s.server.scratch, exports = scratch, append(exports, nbd.Export{Name: snapshotName, Image: scratch, Writer: scratch})
	}
	// Serve fails only if there is no export, and then no client comes.
	s.server.running.Go(func() { _ = nbd.Serve(s.server.life, s.server, exports, nbd.Options{}) })
	return nil
}

// connectExport connects QEMU to an export, and returns the options of a block node for it.
func (s *session) connectExport(ctx context.Context, name string) (string, error) {
	conn, _, err := s.pass(ctx, name)
	if err != nil {
		return "", err
	}
	s.server.conns <- conn
	return fmt.Sprintf(`"driver": "nbd", "export": %q, "server": {"type": "fd", "str": %[1]q}`, name), nil
}

func (v *server) Accept() (net.Conn, error) {
	select {
	case conn := <-v.conns:
		return conn, nil
	case <-v.life.Done():
		return nil, net.ErrClosed
	}
}

func (*server) Close() error   { return nil }
func (*server) Addr() net.Addr { return &net.UnixAddr{Net: "unix"} }

// stop does nothing if v is nil.
func (v *server) stop() {
	if v == nil {
		return
	}
	v.end()
	v.running.Wait()
	if v.scratch != nil {
		v.scratch.file.Discard()
	}
}

// blank is an image of that size which is only written.
type blank int64

func (b blank) Size() int64                     { return int64(b) }
func (blank) ReadAt([]byte, int64) (int, error) { return 0, errors.ErrUnsupported }

func (b blank) NextData(off int64) (image.Range, error) {
	return image.Range{Start: off, End: max(off, int64(b))}, nil
}

// firstError carries an error from the server's goroutines to the session.
type firstError struct{ first atomic.Pointer[error] }

func (e *firstError) note(err error) {
	if err != nil {
		e.first.CompareAndSwap(nil, &err)
	}
}

func (e *firstError) failure() error {
	if err := e.first.Load(); err != nil {
		return *err
	}
	return nil
}
