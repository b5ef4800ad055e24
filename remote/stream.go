package remote

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
)

// stream is an open range of any Source.
type stream struct {
	name     string
	off, end int64
	err      error

	// next reads at least one byte at off, or fails. It is called with rising offsets.
	next func(ctx context.Context, p []byte, off int64) (int, error)

	ctx    context.Context
	cancel context.CancelCauseFunc
}

// newStream returns a stream that also ends when its source does.
func newStream(ctx, source context.Context, name string, off, length int64) *stream {
	s := &stream{name: name, off: off, end: off + length}
	s.ctx, s.cancel = either(ctx, source)
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	switch {
	case s.err != nil:
		return 0, s.err
	case s.off == s.end:
		return 0, io.EOF
	case len(p) == 0:
		return 0, nil
	}
	n, err := 0, s.ctx.Err()
	if err == nil {
		n, err = s.next(s.ctx, p[:min(int64(len(p)), s.end-s.off)], s.off)
	}
	if err != nil {
		s.err = fmt.Errorf("%s: %w", s.name, cmp.Or(context.Cause(s.ctx), err))
		return 0, s.err
	}
	s.off += int64(n)
	return n, nil
}

// Close may be called during a Read, which it interrupts.
func (s *stream) Close() error {
	s.cancel(fs.ErrClosed)
	return nil
}

// either returns a context that ends when a or b does.
func either(a, b context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(a)
	if b.Err() != nil {
		cancel(context.Cause(b))
	}
	stop := context.AfterFunc(b, func() { cancel(context.Cause(b)) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}
