package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
)

// expect fails the test for any other authorization.
func expect(t *testing.T, authorization string, next handler) handler {
	t.Helper()
	return func(n int, w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != authorization {
			t.Errorf("%s got the authorization %q, want %q", r.URL, got, authorization)
		}
		next(n, w, r)
	}
}

func redirectTo(location string) handler {
	return func(_ int, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", location)
		w.WriteHeader(http.StatusFound)
	}
}

func TestCredentials(t *testing.T) {
	t.Setenv("OVC_TOKEN", "from-the-environment\n")
	opts := quick(t)
	opts.Token = ""
	o := serve(t, expect(t, "Bearer from-the-environment", func(n int, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved" {
			serveContent(n, w, r)
		} else {
			redirectTo("moved")(n, w, r)
		}
	}))
	wantRange(t, open(t, o.URL, opts), mib, 10)

	o = serve(t, expect(t, "Basic bWU6cHc=", serveContent))
	wantRange(t, open(t, strings.Replace(o.URL, "//", "//me:pw@", 1), opts), mib, 10)
}

// TestWhoGetsTheToken sends no request.
func TestWhoGetsTheToken(t *testing.T) {
	c, err := newClient(&url.URL{Scheme: "https", Host: "host.test"}, quick(t).withDefaults())
	must(t, err)
	for location, want := range map[string]bool{
		"https://HOST.test:443/other": true,
		"https://host.test:8443":      false,
		"https://sub.host.test":       false,
		"http://host.test":            false,
		"http://host.test:443":        false,
	} {
		u, err := url.Parse(location)
		must(t, err)
		if c.authorizes(u) != want {
			t.Errorf("%s: want %v", location, want)
		}
	}
}

func TestRedirectIsRememberedUntilItExpires(t *testing.T) {
	var valid atomic.Int32
	signature := func() string { return fmt.Sprint("secret", valid.Load()) }
	store := serve(t, expect(t, "", func(n int, w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery == signature() {
			serveContent(n, w, r)
		} else {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	front := serve(t, expect(t, "Bearer "+token, func(n int, w http.ResponseWriter, r *http.Request) {
		redirectTo(store.URL+"/blob?"+signature())(n, w, r)
	}))
	opts := quick(t)
	opts.Attempts = 1
	source := open(t, front.URL, opts)
	for round := range int32(2) {
		wantRange(t, source, mib, 10)
		wantRange(t, source, 2*mib, 10)
		front.wantRequests(t, round+1)
		valid.Add(1)
	}
}

func TestBadRedirects(t *testing.T) {
	denying := serve(t, func(_ int, w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
	for location, words := range map[string]string{
		"/again?secret":              "more than 10 times",
		"file:///secret":             "not an http or https URL",
		"http://%secret":             "not an http or https URL",
		denying.URL + "/blob?secret": denying.URL + "/blob, to which it redirects, answered 403",
	} {
		_, err := Open(t.Context(), serve(t, redirectTo(location)).URL, quick(t))
		wantError(t, err, words)
	}
}

func TestRefusalsAreExplained(t *testing.T) {
	t.Setenv("OVC_TOKEN", "")
	for _, c := range []struct {
		status      int
		user, token string
		is          error
		says        string
	}{
		{http.StatusUnauthorized, "", "", fs.ErrPermission, "put a bearer token in $OVC_TOKEN"},
		{http.StatusUnauthorized, "", token, fs.ErrPermission, "have expired"},
		{http.StatusForbidden, "me:secret@", "", fs.ErrPermission, "403 Forbidden"},
		{http.StatusNotFound, "me:secret@", token, fs.ErrNotExist, "/app.ovc: file does not exist"},
	} {
		o := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
			http.Error(w, r.Header.Get("Authorization"), c.status)
		})
		opts := quick(t)
		opts.Token = c.token
		_, err := Open(t.Context(), strings.Replace(o.URL, "//", "//"+c.user, 1)+"/app.ovc?secret", opts)
		if wantError(t, err, c.says); !errors.Is(err, c.is) {
			t.Errorf("%v is not %v", err, c.is)
		}
		o.wantRequests(t, 1)
	}
}

func TestHTTPS(t *testing.T) {
	plain := serve(t, expect(t, "", serveContent))
	secure := newOrigin(t, expect(t, "Bearer "+token, func(n int, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/down" {
			redirectTo(plain.URL)(n, w, r)
		} else {
			serveContent(n, w, r)
		}
	}))
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	opts := quick(t)
	opts.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	_, err := Open(t.Context(), secure.URL, opts)
	wantError(t, err, "authority")

	opts.TLS.RootCAs.AddCert(secure.Certificate())
	wantRange(t, open(t, secure.URL, opts), 0, len(content))
	_, err = Open(t.Context(), secure.URL+"/down", opts)
	wantError(t, err, "from https to http")
	plain.wantRequests(t, 0)
}

func TestProxy(t *testing.T) {
	o := serve(t, serveContent)
	target, err := url.Parse(o.URL)
	must(t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.Transport = o.Client().Transport
	proxy := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
		if r.RequestURI != o.URL+"/app.ovc" {
			t.Errorf("the proxy was asked for %s", r.RequestURI)
		}
		forward.ServeHTTP(w, r)
	})
	opts := quick(t)
	opts.Proxy = func(*http.Request) (*url.URL, error) { return url.Parse(proxy.URL) }
	wantRange(t, open(t, o.URL+"/app.ovc", opts), 0, len(content))
	proxy.wantRequests(t, 2)
	o.wantRequests(t, 2)
}
