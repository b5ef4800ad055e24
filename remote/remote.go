// Package remote reads byte ranges of a file that is on disk, on a web server, in
// an S3 bucket or in an OCI registry.
package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"ovc.example/ovc/internal/web"
)

// ErrChanged is wrapped by the error of a Source whose file is no longer the one
// that was opened. Trying again does not help.
var ErrChanged = errors.New("the file was replaced or changed while it was being read; start again")

// Source is a file of a fixed size. Its methods are safe for concurrent use.
type Source interface {
	// Size is the length of the file in bytes.
	Size() int64

	// OpenRange returns a stream of the length bytes at off, which must lie within
	// the file. Fetching begins with the first Read, and ends with ctx or when the
	// stream is closed. The stream ends with io.EOF only after its last byte. After
	// another error the Source is still usable.
	OpenRange(ctx context.Context, off, length int64) (io.ReadCloser, error)

	// Fetched is how many bytes of the file have been received, repeats included.
	Fetched() int64

	// Close ends all streams and frees what the Source holds.
	Close() error
}

// Options are settings for servers. A zero field takes its default.
type Options struct {
	// Token is a bearer token for http and https; the default is $OVC_TOKEN. It is
	// sent only to the scheme, host and port of the location, and never shows in an
	// error. A user and password in the location take its place.
	Token string

	// Proxy chooses the proxy for a request. The default is
	// http.ProxyFromEnvironment.
	Proxy func(*http.Request) (*url.URL, error)

	// TLS replaces the system's settings and trusted certificates.
	TLS *tls.Config

	// StallTimeout is how long a server may send nothing before the request is
	// made again. The default is 15 seconds.
	StallTimeout time.Duration

	// Attempts is how many requests in a row may bring no byte before a read
	// fails. The default is 8.
	Attempts int

	// MinBackoff is the pause after a first failure. It doubles with each further
	// one up to MaxBackoff. The defaults are 200 ms and 10 s. A server's
	// Retry-After is honoured up to two minutes.
	MinBackoff, MaxBackoff time.Duration

	// SpoolDir holds the temporary copy of a file whose server ignores ranges.
	// The default is os.TempDir.
	SpoolDir string

	// HeadSize is how many of the file's first bytes Open fetches and keeps. The
	// default is 256 KiB. It is for callers of Open: the packages that take these
	// Options to read overlays, such as synth, set it themselves and ignore yours.
	HeadSize int64
}

func (o Options) withDefaults() web.Options {
	o.Token = strings.TrimSpace(cmp.Or(o.Token, os.Getenv("OVC_TOKEN")))
	if o.HeadSize <= 0 {
		o.HeadSize = headSize
	}
	return web.Options(o).WithDefaults()
}

// urlStart needs two letters, since one is a Windows drive.
var urlStart = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]+://`)

// Path returns the file of this machine that a path or a file URL names, or false
// for any other location.
func Path(location string) (string, bool) {
	if !urlStart.MatchString(location) {
		return location, true
	}
	u, err := url.Parse(location)
	if err != nil || u.Scheme != "file" || u.Host != "" && u.Host != "localhost" {
		return "", false
	}
	path := u.Path
	if rest := strings.TrimPrefix(path, "/"); filepath.VolumeName(rest) != "" {
		path = rest // as in file:///C:/folder
	}
	return filepath.FromSlash(path), true
}

// Open opens a path, or a file, http, https, s3 or oci URL. The context bounds Open
// alone. Its error wraps fs.ErrNotExist or fs.ErrPermission where one of them applies.
//
// s3://bucket/key takes its credentials, region and endpoint from the AWS variables
// and files. oci://host/repository:tag, or @digest, takes credentials from Docker's.
//
// The request that learns the size of a file on the web also brings its first
// bytes, which are kept.
func Open(ctx context.Context, location string, opts Options) (Source, error) {
	if path, ok := Path(location); ok {
		return openFile(path)
	}
	u, err := url.Parse(location)
	if err != nil { // The error would quote the URL, secrets and all.
		return nil, fmt.Errorf("%s is not a valid URL; percent-encode its special characters", Redact(location))
	}
	switch u.Scheme {
	case "file":
		return nil, fmt.Errorf("%s names a host; a local file is file:///path, with three slashes", redactURL(u))
	case "http", "https":
		return openWeb(ctx, u, opts.withDefaults())
	case "s3":
		return openObject(ctx, u, opts.withDefaults())
	case "oci":
		return openArtifact(ctx, u, opts.withDefaults())
	}
	return nil, fmt.Errorf("%s: %s URLs are not supported; use a path, or an http, https, s3 or oci URL", redactURL(u), u.Scheme)
}

// Redact returns a location fit for messages and logs: a URL loses its user,
// password, query and fragment.
func Redact(location string) string {
	scheme := urlStart.FindString(location)
	if scheme == "" {
		return location
	}
	u, err := url.Parse(location)
	if err != nil {
		return scheme + "..."
	}
	return redactURL(u)
}

func redactURL(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawPath: u.RawPath}).String()
}

func checkRange(name string, off, length, size int64) error {
	if off < 0 || length < 0 || off > size-length {
		return fmt.Errorf("%s: the %d bytes at %d are not within its %d bytes", name, length, off, size)
	}
	return nil
}
