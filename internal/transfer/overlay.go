package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

// attempts is how often bytes that fail their digest are fetched.
const attempts = 3

// overlay is an open overlay as storage.Content. It gives no byte before it has checked it.
type overlay struct {
	*fetch.Overlay
	source   remote.Source
	progress progress.Func
	// resumed is how much of an earlier copy was last found intact.
	resumed int64
}

// openOverlay checks the index and the size. A pin other than "" is the digest that it must have.
func openOverlay(ctx context.Context, location, pin string, opts Options) (o *overlay, err error) {
	o = &overlay{progress: opts.Progress}
	o.Overlay, err = fetch.Open(ctx, location, fetch.Options{
		Remote: opts.Remote, Digest: pin,
		Source: func(ctx context.Context, location string, opts remote.Options) (_ remote.Source, err error) {
			o.source, err = remote.Open(ctx, location, opts)
			return o.source, err
		},
	})
	return o, err
}

func (o *overlay) ID() string  { return storage.DigestName(o.Index.Digest) }
func (o *overlay) Size() int64 { return o.Index.FileSize() }

// piece is a part of the file that has a digest of its own.
type piece struct {
	format.Blob
	name string
}

// pieces returns those from off on, which must be the start of one.
func (o *overlay) pieces(off int64) ([]piece, error) {
	head := make([]byte, o.Index.HeadSize)
	if _, err := io.ReadFull(o.Reader(), head); err != nil {
		return nil, err
	}
	pieces := []piece{{format.BlobOf(head), "header and index"}}
	for number, segment := range o.Index.Segments {
		pieces = append(pieces, piece{segment.Blob, format.SegmentName(number)})
	}
	pieces = append(pieces, piece{o.Index.Notes, "notes"})
	return slices.DeleteFunc(pieces, func(p piece) bool { return p.Offset < off || p.Packed == 0 }), nil
}

func (p piece) read(r io.Reader, buffer []byte) ([]byte, error) {
	buffer, err := p.Read(r, p.name, buffer)
	if err != nil {
		return nil, err
	}
	return buffer, p.Check(buffer, p.name)
}

func (o *overlay) Intact(part io.Reader) int64 {
	pieces, err := o.pieces(0)
	var buffer []byte
	o.resumed = 0
	for i := 0; i < len(pieces) && err == nil; i++ {
		if buffer, err = pieces[i].read(part, buffer); err == nil {
			o.resumed += pieces[i].Packed
		}
	}
	return o.resumed
}

func (o *overlay) From(ctx context.Context, off int64) io.ReadCloser {
	reader, writer := io.Pipe()
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		writer.CloseWithError(o.send(ctx, writer, off))
	}()
	return &stream{reader, cancel, done}
}

// stream is closed only once its sender has ended, which reports progress.
type stream struct {
	*io.PipeReader
	cancel context.CancelFunc
	done   <-chan struct{}
}

func (s *stream) Close() error {
	s.cancel()
	defer func() { <-s.done }()
	return s.PipeReader.Close()
}

// send writes the file from off on, with one request unless a piece arrives damaged.
func (o *overlay) send(ctx context.Context, w io.Writer, off int64) error {
	pieces, err := o.pieces(off)
	if err != nil {
		return err
	}
	advance := o.progress.Stage("copying", o.Size()-off)
	var buffer []byte
	for failures := 0; len(pieces) > 0; {
		body, err := o.source.OpenRange(ctx, pieces[0].Offset, o.Size()-pieces[0].Offset)
		if err != nil {
			return err
		}
		for err == nil && len(pieces) > 0 {
			if buffer, err = pieces[0].read(body, buffer); err == nil {
				_, err = w.Write(buffer)
				advance(pieces[0].Packed)
				pieces, failures = pieces[1:], 0
			}
		}
		body.Close()
		if damaged := errors.Is(err, format.ErrDamaged); err != nil && !damaged {
			return sourceError{err}
		} else if failures++; damaged && failures == attempts {
			return sourceError{o.Named(err)}
		}
	}
	return nil
}

// sourceError is about what is read, and names it.
type sourceError struct{ error }

func (e sourceError) Unwrap() error { return e.error }

// about puts a location on an error of its store.
func about(location string, err error) error {
	if source, ok := errors.AsType[sourceError](err); ok {
		return source
	}
	if err != nil {
		return fmt.Errorf("%s: %w", remote.Redact(location), err)
	}
	return nil
}
