package web

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

const lookupTimeout = 5 * time.Second

// CheckRedirect refuses to let a server send a request on to where it could not go
// itself, such as a cloud's metadata address, or out of TLS.
func CheckRedirect(ctx context.Context, from, to *url.URL) error {
	return checkRedirect(from, to, func(host string) []netip.Addr {
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // Behind a proxy, only that may know the name.
		return addresses
	})
}

func checkRedirect(from, to *url.URL, lookup func(host string) []netip.Addr) error {
	const wayOut = ", which ovc does not follow; if that is meant, name the target itself"
	if from.Scheme == "https" && to.Scheme != "https" {
		return errors.New("the server redirected from https to http" + wayOut)
	}
	if strings.EqualFold(from.Hostname(), to.Hostname()) {
		return nil
	}
	addresses := spelledOut(to.Hostname())
	if addresses == nil {
		addresses = lookup(to.Hostname())
	}
	switch {
	case slices.ContainsFunc(addresses, isLinkLocal):
		return errors.New("the server redirected to a link-local address" + wayOut)
	case slices.ContainsFunc(addresses, isThisMachine) && !slices.ContainsFunc(spelledOut(from.Hostname()), isThisMachine):
		return errors.New("the server redirected to this machine's loopback address" + wayOut)
	}
	return nil
}

// spelledOut returns the address of a host that needs no lookup, or nil.
func spelledOut(host string) []netip.Addr {
	if address, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{address}
	}
	if strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") {
		return []netip.Addr{netip.IPv6Loopback()}
	}
	return nil
}

func isLinkLocal(a netip.Addr) bool { return a.IsLinkLocalUnicast() || a.IsLinkLocalMulticast() }

// isThisMachine includes 0.0.0.0 and ::, since a connection to them goes to loopback.
func isThisMachine(a netip.Addr) bool {
	return a.IsLoopback() || a.WithZone("").Unmap().IsUnspecified()
}
