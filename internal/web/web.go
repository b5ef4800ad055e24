// Package web has what every request to a server shares: connections, retries
// and a guard against stalls.
package web

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	maxIdleConns   = 32
	idleConnLimit  = 90 * time.Second
	maxHeaderBytes = 256 << 10
	socketReadSize = 64 << 10
	stallTimeout   = 15 * time.Second
)

// ErrCredentials is the fs.ErrPermission of a server that rejects who is asking,
// whatever is asked for.
var ErrCredentials = fmt.Errorf("%w", fs.ErrPermission)

// Options are remote.Options, field for field.
type Options struct {
	Token                  string
	Proxy                  func(*http.Request) (*url.URL, error)
	TLS                    *tls.Config
	StallTimeout           time.Duration
	Attempts               int
	MinBackoff, MaxBackoff time.Duration
	SpoolDir               string
	HeadSize               int64
}

// WithDefaults fills in the limits on waiting and retrying.
func (o Options) WithDefaults() Options {
	o.StallTimeout = cmp.Or(o.StallTimeout, stallTimeout)
	o.Attempts = cmp.Or(o.Attempts, 8)
	o.MinBackoff = cmp.Or(o.MinBackoff, 200*time.Millisecond)
	o.MaxBackoff = cmp.Or(o.MaxBackoff, 10*time.Second)
	return o
}

// Transport returns a new pool of connections.
func (o Options) Transport() *http.Transport {
	if o.Proxy == nil {
		o.Proxy = http.ProxyFromEnvironment
	}
	// HTTP/2 would queue an urgent range behind a long one, on one connection.
	var http1 http.Protocols
	http1.SetHTTP1(true)
	return &http.Transport{
		Proxy:                  o.Proxy,
		TLSClientConfig:        o.TLS.Clone(),
		TLSHandshakeTimeout:    o.StallTimeout,
		DialContext:            (&net.Dialer{Timeout: o.StallTimeout}).DialContext,
		Protocols:              &http1,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        idleConnLimit,
		MaxResponseHeaderBytes: maxHeaderBytes,
		ReadBufferSize:         socketReadSize,
	}
}

// sharedTransport spares a chain or a listing a handshake for each overlay.
var sharedTransport = sync.OnceValue(Options{StallTimeout: stallTimeout}.Transport)

// NetworkError explains a failure to send or receive. Most are transient.
func NetworkError(err error) error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w; add the authority that signed it to those that the system trusts", err)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%w; the server may speak plain http", err)
	}
	return Transient(err)
}

// Stalled is the transient error for a server that was silent for too long.
func Stalled(limit time.Duration) error {
	return Transient(fmt.Errorf("the server sent nothing for %v", limit))
}

// WithoutURL strips from an http.Client's error the URL, whose query may be a secret.
func WithoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return WithoutURL(wrapper.Err)
	}
	return err
}
