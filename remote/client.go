package remote

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"ovc.example/ovc/internal/web"
)

const maxRedirects = 10

// client makes single attempts to get a range of one URL.
type client struct {
	origin        *url.URL
	authorization string
	service       service // if not nil, it makes the requests to the origin's server
	transport     *http.Transport
	stallTimeout  time.Duration

	target  atomic.Pointer[url.URL] // where the origin last sent us, if anywhere
	fetched atomic.Int64
}

func newClient(location *url.URL, opts web.Options) (*client, error) {
	if location.Hostname() == "" {
		return nil, errors.New("the URL names no host")
	}
	origin := *location
	origin.User = nil
	c := &client{origin: &origin, transport: opts.Transport(), stallTimeout: opts.StallTimeout}
	switch {
	case location.User != nil:
		password, _ := location.User.Password()
		c.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(location.User.Username()+":"+password))
	case strings.ContainsFunc(opts.Token, unicode.IsControl):
		return nil, errors.New("the token has a control character in it; check $OVC_TOKEN")
	case opts.Token != "":
		c.authorization = "Bearer " + opts.Token
	}
	return c, nil
}

// get asks for the bytes from off up to end, or for the whole file if end is 0.
// It goes straight to where it was last redirected, for as long as that works.
func (c *client) get(ctx context.Context, off, end int64) (*response, error) {
	if target := c.target.Load(); target != nil {
		r, err := c.follow(ctx, target, off, end)
		if err == nil || ctx.Err() != nil {
			return r, err
		}
		if retryAfter, _ := web.IsTransient(err); retryAfter > 0 {
			return nil, err
		}
		c.target.CompareAndSwap(target, nil)
	}
	return c.follow(ctx, c.origin, off, end)
}

func (c *client) follow(ctx context.Context, u *url.URL, off, end int64) (*response, error) {
	for hops := 0; hops <= maxRedirects; hops++ {
		r, err := c.roundTrip(ctx, u, off, end)
		if err != nil {
			return nil, err
		}
		if isRedirect(r.StatusCode) {
			r.finish()
			if u, err = redirectTarget(ctx, u, r.Header); err != nil {
				return nil, err
			}
			continue
		}
		if err := c.statusError(u, r.Response); err != nil {
			r.finish()
			return nil, err
		}
		if hops > 0 {
			c.target.Store(u)
		}
		return r, nil
	}
	return nil, fmt.Errorf("the server redirected more than %d times", maxRedirects)
}

func (c *client) roundTrip(ctx context.Context, u *url.URL, off, end int64) (*response, error) {
	header := http.Header{"User-Agent": {"ovc"}, "Accept-Encoding": {"identity"}}
	if end > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", off, end-1))
	}
	if c.authorizes(u) {
		header.Set("Authorization", c.authorization)
	}
	r := &response{client: c}
	ctx, cancel := context.WithCancelCause(ctx)
	r.cancel = func() { cancel(nil) }
	// The cause tells a service that is still getting its keys that another attempt will want them.
	r.stall = time.AfterFunc(c.stallTimeout, func() { cancel(web.Stalled(c.stallTimeout)) })
	var err error
	r.Response, err = c.send((&http.Request{Method: http.MethodGet, URL: u, Header: header}).WithContext(ctx)) // It is closed below, when ctx ends.
	if stalled := !r.stall.Stop(); err != nil {
		r.cancel()
		return nil, c.unlessStalled(err, stalled)
	}
	context.AfterFunc(ctx, func() { _ = r.Body.Close() }) // Nothing more is wanted of it.
	return r, nil
}

func (c *client) send(req *http.Request) (*http.Response, error) {
	if c.service != nil && c.atOrigin(req.URL) {
		return c.service.Do(req)
	}
	r, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, web.NetworkError(err)
	}
	return r, nil
}

func (c *client) unlessStalled(err error, stalled bool) error {
	if stalled {
		return web.Stalled(c.stallTimeout)
	}
	return err
}

func (c *client) close() {
	c.transport.CloseIdleConnections()
	if c.service != nil {
		c.service.Close()
	}
}

// authorizes reports whether the credentials are meant for u.
func (c *client) authorizes(u *url.URL) bool { return c.authorization != "" && c.atOrigin(u) }

func (c *client) atOrigin(u *url.URL) bool {
	return u.Scheme == c.origin.Scheme && strings.EqualFold(u.Hostname(), c.origin.Hostname()) && port(u) == port(c.origin)
}

func port(u *url.URL) string {
	switch {
	case u.Port() != "":
		return u.Port()
	case u.Scheme == "https":
		return "443"
	}
	return "80"
}
