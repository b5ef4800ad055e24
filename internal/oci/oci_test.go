package oci

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/opencontainers/go-digest"
	spec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/registry"
	"oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"
)

// TestPlainHTTPIsByChoice makes no request: its repository has no means to.
func TestPlainHTTPIsByChoice(t *testing.T) {
	t.Setenv(plainVariable, "a.test:5000, b.test")
	for host, want := range map[string]bool{"a.test:5000": true, "b.test": true, "a.test": false, "localhost.test": false, "192.0.2.1": false} {
		if got := new(Repository).speaksPlain(t.Context(), &url.URL{Host: host}); got != want {
			t.Errorf("%s: got %v", host, got)
		}
	}
}

// pointing is a transport that sends nothing. It answers its first request with a header that leads elsewhere.
type pointing struct {
	status int
	header http.Header
	asked  int
}

func (p *pointing) RoundTrip(req *http.Request) (*http.Response, error) {
	resp := &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader("{}")), Request: req}
	if p.asked++; p.asked == 1 {
		resp.StatusCode, resp.Header = p.status, p.header
	}
	return resp, nil
}

func TestARegistryCannotPointJustAnywhere(t *testing.T) {
	for target, allowed := range map[string]bool{"https://a.test/next": true, "http://a.test/": false, "https://169.254.1.1/": false, "https://127.0.0.1/": false} {
		for _, transport := range []*pointing{
			{status: http.StatusFound, header: http.Header{"Location": {target}}},
			{status: http.StatusOK, header: http.Header{"Link": {"<" + target + `>; rel="next"`}}},
		} {
			r := &Repository{client: &auth.Client{Client: &http.Client{Transport: transport, CheckRedirect: checkRedirect}}}
			r.Repository = &remote.Repository{Client: r, Reference: registry.Reference{Registry: "a.test", Repository: "app"}}
			if err := r.Tags(t.Context(), "", func([]string) error { return nil }); (err == nil) != allowed || (transport.asked == 2) != allowed {
				t.Errorf("%v gives %v after %d requests", transport.header, err, transport.asked)
			}
		}
	}
}

func FuzzManifest(f *testing.F) {
	manifest, err := NewManifest(spec.Descriptor{Digest: digest.FromString("")})
	if _, errRead := layerOf(manifest); err != nil || errRead != nil {
		f.Fatal(err, errRead)
	}
	f.Add(string(manifest))
	f.Add(`{"layers": [{"digest": "sha256:../../x"}]}`)
	f.Add(`{"errors": [{"code": "test-secret"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		if layer, err := layerOf([]byte(text)); err == nil && strings.ContainsAny(layer.Digest.String(), "/?#") {
			t.Errorf("the digest %q would change a URL", layer.Digest)
		}
		if code := readCode(strings.NewReader(text)); code != strings.ToUpper(code) {
			t.Errorf("the code %q would be shown", code)
		}
	})
}
