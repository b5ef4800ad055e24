package web

import (
	"net/netip"
	"net/url"
	"strings"
	"testing"
)

// TestRedirectRule makes no request and asks no name server.
func TestRedirectRule(t *testing.T) {
	lookup := func(host string) (addresses []netip.Addr) {
		for _, text := range map[string][]string{
			"cdn.test": {"192.0.2.1"}, "link.test": {"192.0.2.1", "169.254.1.1"}, "home.test": {"::ffff:127.0.0.1"},
		}[host] {
			addresses = append(addresses, netip.MustParseAddr(text))
		}
		return addresses
	}
	for _, c := range []struct{ from, to, refusal string }{
		{"https://a.test", "https://cdn.test", ""},
		{"http://a.test", "https://unknown.test", ""},
		{"http://a.test", "http://10.0.0.1", ""},
		{"http://localhost:1", "http://127.0.0.1:2", ""},
		{"http://169.254.1.1/a", "http://169.254.1.1/b", ""},
		{"https://a.test", "http://a.test", "https to http"},
		{"https://127.0.0.1", "http://127.0.0.1", "https to http"},
		{"http://a.test", "http://169.254.1.1", "link-local"},
		{"http://127.0.0.1", "http://[::ffff:169.254.1.1]", "link-local"},
		{"http://a.test", "http://[fe80::1%25eth0]", "link-local"},
		{"http://a.test", "http://link.test", "link-local"},
		{"http://a.test", "http://127.8.8.8", "loopback"},
		{"http://a.test", "http://[::1]", "loopback"},
		{"http://a.test", "http://0.0.0.0", "loopback"},
		{"http://a.test", "http://[::ffff:0.0.0.0]", "loopback"},
		{"http://a.test", "http://LocalHost.:80", "loopback"},
		{"http://a.test", "http://home.test", "loopback"},
	} {
		from, _ := url.Parse(c.from)
		to, _ := url.Parse(c.to)
		if err := checkRedirect(from, to, lookup); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("from %s to %s: got %v, want %q", c.from, c.to, err, c.refusal)
		}
	}
}
