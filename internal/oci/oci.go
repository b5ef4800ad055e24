// Package oci reaches a repository of an OCI registry with Docker's credentials,
// and says how an overlay lies in one.
package oci

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"

	"oras.land/oras-go/v2/registry"
	"oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"

	"ovc.example/ovc/internal/web"
)

const (
	// plainVariable lists, with commas between, the registries that speak plain HTTP.
	plainVariable = "OVC_PLAIN_HTTP"
	maxRedirects  = 10
)

// Repository is a repository, and in its Reference the tag or digest of the URL,
// if any. Its methods are safe for concurrent use.
type Repository struct {
	*remote.Repository
	opts   web.Options
	guard  *web.Guard
	client *auth.Client
}

// Parse reads an oci URL. A slash may follow the repository.
func Parse(u *url.URL) (registry.Reference, error) {
	if u.User != nil {
		return registry.Reference{}, errors.New("an oci URL takes no credentials; give them to docker login")
	}
	reference, err := registry.ParseReference(u.Host + strings.TrimSuffix(u.Path, "/"))
	if err != nil || u.RawQuery != "" || u.Fragment != "" {
		return reference, errors.New("this is not oci://host/repository:tag or oci://host/repository@sha256:digest; " +
			"a repository has lower-case letters, digits and . _ - /, and a tag up to 128 letters, digits and . _ -")
	}
	return reference, nil
}

// Open returns the repository of an oci URL.
func Open(ctx context.Context, u *url.URL, opts web.Options) (*Repository, error) {
	reference, err := Parse(u)
	if err != nil {
		return nil, err
	}
	r := &Repository{opts: opts, guard: opts.Guard()}
	r.client = &auth.Client{
		Client:     &http.Client{Transport: r.guard, CheckRedirect: checkRedirect},
		Credential: dockerCredential, Cache: currentTokens(), ClientID: "ovc",
	}
	r.Repository = &remote.Repository{Client: r, Reference: reference, PlainHTTP: r.speaksPlain(ctx, u)}
	return r, nil
}

// Close frees the repository's connections.
func (r *Repository) Close() { r.guard.Close() }

// checkRedirect leaves the redirect of a blob to its reader, who remembers where it led.
func checkRedirect(req *http.Request, via []*http.Request) error {
	if via[0].Header.Get("Range") != "" {
		return http.ErrUseLastResponse
	}
	if len(via) > maxRedirects {
		return errors.New("the registry redirects without end")
	}
	if req.URL.Host != via[0].URL.Host { // Go would send it on to another port, or a subdomain.
		req.Header.Del("Authorization")
	}
	return web.CheckRedirect(req.Context(), via[len(via)-1].URL, req.URL)
}

// plainLoopback has the loopback registries that were found to speak plain HTTP.
var plainLoopback sync.Map

// speaksPlain is true of a registry that the user lists, and of one on loopback with no TLS.
func (r *Repository) speaksPlain(ctx context.Context, u *url.URL) bool {
	if slices.Contains(strings.Split(strings.ReplaceAll(os.Getenv(plainVariable), " ", ""), ","), u.Host) {
		return true
	}
	if address, _ := netip.ParseAddr(u.Hostname()); !address.IsLoopback() && u.Hostname() != "localhost" {
		return false
	}
	if _, known := plainLoopback.Load(u.Host); known {
		return true
	}
	probe := &http.Request{Method: http.MethodHead, URL: &url.URL{Scheme: "https", Host: u.Host, Path: "/v2/"}, Header: http.Header{}}
	resp, err := r.guard.RoundTrip(probe.WithContext(ctx))
	if err == nil {
		_ = resp.Body.Close() // It is empty.
		return false
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		plainLoopback.Store(u.Host, true)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return !untrusted
}

// address returns the URL of a path of the registry.
func (r *Repository) address(path string) *url.URL {
	u := &url.URL{Scheme: "https", Host: r.Reference.Host(), Path: path}
	if r.PlainHTTP {
		u.Scheme = "http"
	}
	return u
}

// Do makes one attempt at a request. A refusal is an error, but for a 404 to a
// HEAD, which oras reads itself.
func (r *Repository) Do(req *http.Request) (*http.Response, error) {
	// The next page of a listing is wherever the registry says.
	if err := web.CheckRedirect(req.Context(), r.address(""), req.URL); err != nil {
		return nil, err
	}
	req = req.Clone(auth.AppendRepositoryScope(req.Context(), r.Reference, auth.ActionPull))
	req.Header.Set("User-Agent", "ovc")
	resp, err := r.client.Do(req)
	if err != nil {
		return nil, r.explainFailure(req.Context(), err)
	}
	if resp.StatusCode < http.StatusBadRequest || resp.StatusCode == http.StatusRequestedRangeNotSatisfiable ||
		resp.StatusCode == http.StatusNotFound && req.Method == http.MethodHead {
		return resp, nil
	}
	defer resp.Body.Close()
	return nil, r.explainRefusal(req.Context(), resp)
}
