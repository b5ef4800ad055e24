// Package nbd serves images over the Network Block Device protocol.
//
// It speaks the fixed newstyle handshake, with TLS, structured replies and the
// base:allocation context. Requests run concurrently, within and across
// connections. A server takes 256 connections and requests of up to 32 MiB, and
// its buffers never add up to more than about 100 MiB.
package nbd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"ovc.example/ovc/image"
)

// Writer changes an image. Its methods are safe for concurrent use, and are only
// given ranges within the image. An error that wraps syscall.ENOSPC, EDQUOT or
// EFBIG reaches the client as ENOSPC, and any other as EIO.
type Writer interface {
	io.WriterAt

	// Zero makes a range read as zeros. It serves trims too.
	Zero(off, length int64) error

	// Flush makes every change that has returned durable.
	Flush() error
}

// Export is an image under the name that clients ask for.
type Export struct {
	Name string

	// Image is what clients read. A read that blocks holds up no other.
	Image image.Image

	// Writer changes Image. With none, the export is read-only.
	Writer Writer
}

// Options are the settings of a server. Give the same to Listen and to Serve.
type Options struct {
	// ReadOnly ignores the Writer of every export.
	ReadOnly bool

	// TLS, when set, is required of every client. Only its ClientAuth limits
	// who may connect.
	TLS *tls.Config

	// AllowInsecure lets Listen go beyond loopback without TLS.
	AllowInsecure bool

	// OnError, when set, hears of device errors and of connections that were
	// ended for a fault. It may be called concurrently.
	OnError func(error)
}

// Serve answers the clients of listener until ctx is done, and then returns nil.
// The first export is the default one.
//
// Serve closes the listener. It returns only when no call to an export is in
// progress, so reads that wait for a network should end with ctx too. The last
// Flush is left to the caller.
func Serve(ctx context.Context, listener net.Listener, exports []Export, opts Options) error {
	if err := checkExports(exports); err != nil {
		return errors.Join(err, listener.Close())
	}
	return newServer(exports, opts).serve(ctx, listener)
}

func checkExports(exports []Export) error {
	if len(exports) == 0 {
		return errors.New("an NBD server needs at least one export")
	}
	for i, e := range exports {
		switch {
		case e.Image == nil:
			return fmt.Errorf("the NBD export %q has no image", e.Name)
		case len(e.Name) > maxNameLength:
			return fmt.Errorf("the name of an NBD export is longer than %d bytes", maxNameLength)
		case slices.ContainsFunc(exports[:i], func(other Export) bool { return other.Name == e.Name }):
			return fmt.Errorf("two NBD exports are named %q", e.Name)
		}
	}
	return nil
}
