package nbd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	maxConnections = 256
	handshakeLimit = 30 * time.Second
	acceptPause    = 100 * time.Millisecond

	// socketBuffer lets a Unix socket take a large reply in one write.
	socketBuffer = 1 << 20
)

type server struct {
	exports []Export
	opts    Options
	budget  *budget

	// stallLimit is how long a client may sit on buffers that others wait for.
	stallLimit time.Duration
}

func newServer(exports []Export, opts Options) *server {
	exports = slices.Clone(exports)
	if opts.ReadOnly {
		for i := range exports {
			exports[i].Writer = nil
		}
	}
	return &server{exports: exports, opts: opts, budget: newBudget(serverPieces), stallLimit: 5 * time.Second}
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() {
		<-ctx.Done()
		_ = listener.Close() // It may be closed already.
	})

	slots := make(chan struct{}, maxConnections)
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			s.report(err)
			time.Sleep(acceptPause)
			continue
		default:
			return err
		}
		select {
		case slots <- struct{}{}:
			running.Go(func() {
				s.serveConn(ctx, conn)
				<-slots
			})
		default:
			s.report(errors.Join(fmt.Errorf("refused an NBD client: %d are connected", maxConnections), conn.Close()))
		}
	}
}

func (s *server) serveConn(serving context.Context, conn net.Conn) {
	ctx, end := context.WithCancelCause(serving)
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // Nothing is left to tell the client.
	if unix, ok := conn.(*net.UnixConn); ok {
		_ = unix.SetWriteBuffer(socketBuffer) // Only speed depends on it.
	}
	if agreed, err := s.handshake(ctx, conn); err != nil {
		end(err)
	} else {
		newSession(s, agreed, end).run(ctx)
	}
	end(nil)
	if cause := context.Cause(ctx); !isHangUp(cause) && !errors.Is(cause, context.Cause(serving)) {
		s.report(fmt.Errorf("ended an NBD connection: %w", cause))
	}
}

// isHangUp reports whether a connection ended because its client left.
func isHangUp(err error) bool {
	return slices.ContainsFunc(
		[]error{io.EOF, context.Canceled, syscall.ECONNRESET, syscall.EPIPE},
		func(target error) bool { return errors.Is(err, target) })
}

func (s *server) find(name string) *Export {
	for i := range s.exports {
		if s.exports[i].Name == name {
			return &s.exports[i]
		}
	}
	if name == "" {
		return &s.exports[0]
	}
	return nil
}

func (s *server) report(err error) {
	if s.opts.OnError != nil {
		s.opts.OnError(err)
	}
}
