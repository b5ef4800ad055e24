package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"

	"ovc.example/ovc/internal/web"
)

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

func redirectTarget(ctx context.Context, from *url.URL, header http.Header) (*url.URL, error) {
	location := header.Get("Location")
	to, err := from.Parse(location)
	if location == "" || err != nil || to.Scheme != "http" && to.Scheme != "https" || to.Hostname() == "" {
		return nil, errors.New("the server redirected to something that is not an http or https URL")
	}
	return to, web.CheckRedirect(ctx, from, to)
}

// statusError explains a status that brings no part of the file. It quotes
// nothing that the server sent, which could echo a secret.
func (c *client) statusError(u *url.URL, r *http.Response) error {
	who := "the server"
	if u != c.origin {
		who = redactURL(u) + ", to which it redirects,"
	}
	answer := fmt.Sprintf("%s answered %d %s", who, r.StatusCode, http.StatusText(r.StatusCode))
	switch r.StatusCode {
	case http.StatusOK, http.StatusPartialContent, http.StatusRequestedRangeNotSatisfiable:
		return nil
	case http.StatusUnauthorized, http.StatusForbidden:
		return fmt.Errorf("%w: %s; %s", fs.ErrPermission, answer, c.accessHint(u))
	case http.StatusNotFound, http.StatusGone:
		return fmt.Errorf("%w: %s; check the URL", fs.ErrNotExist, answer)
	case http.StatusProxyAuthRequired:
		return fmt.Errorf("%w: the proxy wants a user and a password; put them in the proxy's URL", fs.ErrPermission)
	}
	return web.StatusError(r, errors.New(answer))
}

func (c *client) accessHint(u *url.URL) string {
	switch {
	case c.authorizes(u):
		return "the credentials ($OVC_TOKEN, or those in the URL) are wrong, have expired or do not cover this file"
	case c.service != nil:
		return "the registry's storage refuses the link that the registry gave"
	case c.authorization != "":
		return "credentials are not sent on to another server, so name that URL itself if it needs them"
	case u.RawQuery != "":
		return "if the URL is signed it may have expired; otherwise put a bearer token in $OVC_TOKEN"
	}
	return "put a bearer token in $OVC_TOKEN"
}
