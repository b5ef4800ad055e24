package remote

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
)

const (
	maxRedirects   = 10
	maxIdleConns   = 32
	idleConnLimit  = 90 * time.Second
	maxHeaderBytes = 256 << 10
	socketReadSize = 64 << 10
)

// client makes single attempts to get a range of one URL.
type client struct {
	origin        *url.URL
	authorization string
	transport     *http.Transport
	stallTimeout  time.Duration

	target  atomic.Pointer[url.URL] // where the origin last sent us, if anywhere
	fetched atomic.Int64
}

func newClient(location *url.URL, opts Options) (*client, error) {
	if location.Hostname() == "" {
		return nil, errors.New("the URL names no host")
	}
	origin := *location
	origin.User = nil
	c := &client{origin: &origin, stallTimeout: opts.StallTimeout}
	switch {
	case location.User != nil:
		password, _ := location.User.Password()
		c.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(location.User.Username()+":"+password))
	case strings.ContainsFunc(opts.Token, unicode.IsControl):
		return nil, errors.New("the token has a control character in it; check $OVC_TOKEN")
	case opts.Token != "":
		c.authorization = "Bearer " + opts.Token
	}
	// HTTP/2 would queue an urgent range behind a long one, on one connection.
	var http1 http.Protocols
	http1.SetHTTP1(true)
	c.transport = &http.Transport{
		Proxy:                  opts.Proxy,
		TLSClientConfig:        opts.TLS.Clone(),
		TLSHandshakeTimeout:    opts.StallTimeout,
		DialContext:            (&net.Dialer{Timeout: opts.StallTimeout}).DialContext,
		Protocols:              &http1,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        idleConnLimit,
		MaxResponseHeaderBytes: maxHeaderBytes,
		ReadBufferSize:         socketReadSize,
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
		if failure, ok := errors.AsType[*transientError](err); ok && failure.retryAfter > 0 {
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
			if u, err = redirectTarget(u, r.Header); err != nil {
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
	ctx, r.cancel = context.WithCancel(ctx)
	r.stall = time.AfterFunc(c.stallTimeout, r.cancel)
	var err error
	r.Response, err = c.transport.RoundTrip((&http.Request{Method: http.MethodGet, URL: u, Header: header}).WithContext(ctx)) // It is closed below, when ctx ends.
	if stalled := !r.stall.Stop(); err != nil {
		r.cancel()
		return nil, c.networkError(err, stalled)
	}
	context.AfterFunc(ctx, func() { _ = r.Body.Close() }) // Nothing more is wanted of it.
	return r, nil
}

func (c *client) networkError(err error, stalled bool) error {
	if stalled {
		return transient(fmt.Errorf("the server sent nothing for %v", c.stallTimeout))
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w; add the authority that signed it to those that the system trusts", err)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%w; the server may speak plain http", err)
	}
	return transient(err)
}

// authorizes reports whether the credentials are meant for u.
func (c *client) authorizes(u *url.URL) bool {
	return c.authorization != "" && u.Scheme == c.origin.Scheme &&
		strings.EqualFold(u.Hostname(), c.origin.Hostname()) && port(u) == port(c.origin)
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
