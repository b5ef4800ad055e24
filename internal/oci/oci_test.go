package oci

import (
	"net/url"
	"strings"
	"testing"

	"github.com/opencontainers/go-digest"
	spec "github.com/opencontainers/image-spec/specs-go/v1"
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
