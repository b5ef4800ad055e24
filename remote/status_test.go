package remote

import (
	"net/http"
	"net/url"
	"testing"
)

// TestRedirectTargetsAreChecked makes no request.
func TestRedirectTargetsAreChecked(t *testing.T) {
	from := &url.URL{Scheme: "https", Host: "a.test", Path: "/a.ovc"}
	for location, allowed := range map[string]bool{"b.ovc": true, "http://a.test/": false, "//169.254.1.1/": false, "//127.0.0.1/": false} {
		if _, err := redirectTarget(t.Context(), from, http.Header{"Location": {location}}); (err == nil) != allowed {
			t.Errorf("%s gives %v", location, err)
		}
	}
}
