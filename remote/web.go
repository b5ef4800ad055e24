package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"sync/atomic"

	"ovc.example/ovc/internal/web"
)

const headSize = 256 << 10

// webSource is a file on an HTTP server.
type webSource struct {
	name    string
	opts    web.Options
	client  *client
	version version
	head    []byte // the first bytes of the file
	spool   *spool

	// ignoresRange is set for good once the server has sent the whole file.
	ignoresRange atomic.Bool

	life context.Context // It ends with Close.
	stop context.CancelCauseFunc
}

func openWeb(ctx context.Context, u *url.URL, opts web.Options) (Source, error) {
	c, err := newClient(u, opts)
	if err != nil {
		return nil, named(u, err)
	}
	return openWith(ctx, redactURL(u), c, opts)
}

func named(u *url.URL, err error) error { return fmt.Errorf("%s: %w", redactURL(u), err) }

// openWith opens the file that c gets, and takes c over.
func openWith(ctx context.Context, name string, c *client, opts web.Options) (Source, error) {
	w := &webSource{name: name, opts: opts, client: c}
	w.spool = newSpool(w)
	w.life, w.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	// The first response may outlive Open, so ctx reaches it only until then.
	detach := context.AfterFunc(ctx, func() { w.stop(context.Cause(ctx)) })
	err := w.open()
	if !detach() {
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", w.name, err), w.Close())
	}
	return w, nil
}

func (w *webSource) open() error {
	err := w.opts.Reach(w.life, w.fetchHead)
	if err != nil || w.version.size >= 0 {
		return err
	}
	// Nothing but the end of the download will tell the size.
	size, err := w.spool.await(w.life, untilEnd)
	w.version.size = size
	return err
}

func (w *webSource) fetchHead() error {
	r, err := w.client.get(w.life, 0, w.opts.HeadSize)
	if err != nil {
		return err
	}
	p, err := r.describe(0)
	if err != nil {
		r.cancel()
		return err
	}
	w.version = p.version
	if p.whole && (p.size < 0 || p.size > w.opts.HeadSize) {
		w.ignoresRange.Store(true)
		w.spool.start(r)
		return nil
	}
	if p.whole {
		p.end = p.size
	}
	w.head = make([]byte, min(p.end, w.opts.HeadSize))
	n, _ := io.ReadFull(r, w.head) // What does not arrive now is fetched when it is needed.
	w.head = w.head[:n]
	r.finish()
	return nil
}

func (w *webSource) Size() int64    { return w.version.size }
func (w *webSource) Fetched() int64 { return w.client.fetched.Load() }

func (w *webSource) Close() error {
	w.stop(fs.ErrClosed)
	defer w.client.close()
	return w.spool.close()
}

func (w *webSource) OpenRange(ctx context.Context, off, length int64) (io.ReadCloser, error) {
	if err := checkRange(w.name, off, length, w.Size()); err != nil {
		return nil, err
	}
	s := newStream(ctx, w.life, w.name, off, length)
	s.next = (&webRange{source: w, end: s.end}).next
	return s, nil
}

// fetch makes one attempt at a range, and checks that the file is still the same.
func (w *webSource) fetch(ctx context.Context, off, end int64) (*response, part, error) {
	r, err := w.client.get(ctx, off, end)
	if err != nil {
		return nil, part{}, err
	}
	p, err := r.describe(off)
	if err == nil && (!w.version.matches(p.version) || !p.whole && p.end <= off) {
		err = ErrChanged
	}
	if err != nil {
		r.cancel()
		return nil, part{}, err
	}
	return r, p, nil
}

// webRange reads one range, with as many requests as that takes.
type webRange struct {
	source *webSource
	end    int64

	body    *response // nil between requests
	bodyEnd int64
}

func (r *webRange) next(ctx context.Context, p []byte, off int64) (n int, err error) {
	w := r.source
	if off < int64(len(w.head)) {
		return copy(p, w.head[off:]), nil
	}
	err = w.opts.Retry(ctx, func() error {
		if r.body == nil && !w.ignoresRange.Load() {
			if err := r.request(ctx, off); err != nil {
				return err
			}
		}
		if r.body == nil {
			return nil
		}
		n, err = r.readBody(p, off)
		return err
	})
	if err == nil && n == 0 {
		return w.spool.readAt(ctx, p, off)
	}
	return n, err
}

// request leaves no body if the server turns out to ignore ranges.
func (r *webRange) request(ctx context.Context, off int64) error {
	body, p, err := r.source.fetch(ctx, off, r.end)
	switch {
	case err != nil:
		return err
	case p.whole:
		body.cancel() // It would end with this range, so the spool makes its own request.
		r.source.ignoresRange.Store(true)
	default:
		r.body, r.bodyEnd = body, min(p.end, r.end) // A server may send less than was asked.
	}
	return nil
}

func (r *webRange) readBody(p []byte, off int64) (int, error) {
	n, err := r.body.readSome(p[:min(int64(len(p)), r.bodyEnd-off)])
	if err != nil || off+int64(n) == r.bodyEnd {
		r.body.finish()
		r.body = nil
	}
	return n, err
}
