// Package fetch brings an overlay's segments from wherever it lies: as a stream
// in file order, and at once for a reader that is waiting.
package fetch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// attempts is how often bytes that fail their digest are fetched for one reader.
const attempts = 3

// Options say how an overlay is fetched.
type Options struct {
	Remote remote.Options
	// Digest, if not empty, is the only digest that the overlay may have.
	Digest string
	// Cache keeps what comes from a network. It may be nil.
	Cache *cache.Cache
	// Source, if not nil, is called in place of remote.Open. It may return a Shared.
	Source Opener
}

// Opener does what remote.Open does.
type Opener = func(context.Context, string, remote.Options) (remote.Source, error)

// Open reads and checks the index of the overlay at location. All fetching ends
// with ctx.
func Open(ctx context.Context, location string, opts Options) (*Overlay, error) {
	_, local := remote.Path(location)
	if opts.Source != nil {
		local = false
	} else {
		opts.Source = remote.Open
	}
	if local {
		opts.Cache = nil
	}
	// The header alone tells whether the cache has the rest.
	opts.Remote.HeadSize = format.HeaderSize
	for attempt := 1; ; attempt++ {
		source, err := opts.Source(ctx, location, opts.Remote)
		if err != nil {
			return nil, err
		}
		o := newOverlay(ctx, remote.Redact(location), source, opts.Cache)
		if o.shared == nil {
			err = o.readIndex(opts.Digest)
		} else {
			err = o.readSharedIndex(opts.Digest)
		}
		if err == nil {
			return o, nil
		}
		o.Close()
		if !errors.Is(err, format.ErrDamaged) || attempt == attempts || local {
			return nil, err
		}
	}
}

func (o *Overlay) readIndex(pin string) (err error) {
	header, cached := o.sharedHeader()
	if !cached {
		if header, err = o.readRange(0, format.HeaderSize); err != nil {
			return err
		}
	}
	if o.head, err = o.readHead(header); err != nil {
		return err
	}
	if o.Index, err = format.Read(bytes.NewReader(o.head), pin); err == nil {
		err = o.Index.CheckSize(o.source.Size())
	}
	if err != nil {
		return o.Named(err)
	}
	o.cache.Put(o.Index.Digest, format.Digested(o.head))
	o.asked = make([]bool, len(o.Index.Segments))
	return nil
}

// readHead returns the header with the index that it announces. It leaves all
// judgement of them to format.Read.
func (o *Overlay) readHead(header []byte) ([]byte, error) {
	claim, ok := format.Peek(header)
	if !ok || claim.HeadSize == 0 {
		return header, nil
	}
	if digested, ok := o.cache.Get(claim.Digest); ok {
		return format.Undigested(header, digested), nil
	}
	rest, err := o.readRange(format.HeaderSize, claim.HeadSize-format.HeaderSize)
	return slices.Concat(header, rest), err
}

// readRange returns as much of a range as the file has.
func (o *Overlay) readRange(off, length int64) ([]byte, error) {
	body, err := o.source.OpenRange(o.life, off, min(length, o.source.Size()-off))
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// Named puts the overlay's location, without its secrets, on an error. One that
// already names an overlay, this or one below it, stays as it is.
func (o *Overlay) Named(err error) error {
	if _, named := errors.AsType[namedError](err); named {
		return err
	}
	return namedError{o.name, err}
}

type namedError struct {
	name  string
	cause error
}

func (e namedError) Error() string { return e.name + ": " + e.cause.Error() }
func (e namedError) Unwrap() error { return e.cause }
