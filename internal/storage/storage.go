// Package storage lists and writes the places that overlays are kept in: folders,
// S3 buckets, OCI registries and, read-only, web servers. Package remote reads them.
package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path"
	"strings"

	"ovc.example/ovc/internal/web"
	"ovc.example/ovc/remote"
)

// ErrConflict is the error for a location that does not have the version expected.
var ErrConflict = errors.New("someone else has written there meanwhile")

// ErrOvertaken is the ErrConflict of a write to a registry that landed, and was then replaced.
var ErrOvertaken = fmt.Errorf("%w", ErrConflict)

// ErrTooMany is the error for a listing that was cut off.
var ErrTooMany = errors.New("it has too many names to list; name one overlay")

// Version tells apart what a location holds at different times.
type Version string

// Absent is the version of a location that holds nothing.
const Absent Version = ""

// Store is one kind of storage. Its methods are safe for concurrent use, also
// between processes, and nothing is seen at a location until all of it is there.
type Store interface {
	// List returns the overlays and the folders in a folder. If a server has more than
	// limit names there, of any kind, it returns those so far with ErrTooMany.
	List(ctx context.Context, folder string, limit int) ([]Entry, error)
	// Version is asked by those who mean to write. It fails if they cannot, as far as it can tell.
	Version(ctx context.Context, location string) (Version, error)
	// Put stores content at a location that has the version old.
	Put(ctx context.Context, location string, old Version, content Content) error
	// Copy puts that version of from at an Absent location beside it, without fetching it.
	Copy(ctx context.Context, from string, version Version, to string) error
}

// Entry is something in a folder.
type Entry struct {
	// Name ends with a slash for a folder. In a registry it is a tag.
	Name, Location string
	// Size is 0 if the listing does not tell.
	Size int64
}

// Content is what Put stores.
type Content interface {
	// ID is a file name that no other content has: for an overlay, its DigestName.
	ID() string
	Size() int64
	// From returns the bytes from off, which is 0 or a result of Intact. It gives
	// an error in place of a wrong byte.
	From(ctx context.Context, off int64) io.ReadCloser
	// Intact returns how many of the first bytes of part are known to be right.
	Intact(part io.Reader) int64
}

// For returns the store of a location. Its errors do not name the location.
func For(location string, opts remote.Options) Store {
	settings := web.Options(opts).WithDefaults()
	switch _, local := remote.Path(location); {
	case local:
		return folder{}
	case hasScheme(location, "s3"):
		return bucket{opts: settings, partSize: partSize}
	case InRegistry(location):
		return registry{settings}
	}
	return readOnly{}
}

func hasScheme(location, scheme string) bool {
	start, _, found := strings.Cut(location, "://")
	return found && strings.EqualFold(start, scheme)
}

func parseURL(location string) (*url.URL, error) {
	u, err := url.Parse(location)
	if err != nil { // The error would quote the URL, secrets and all.
		return nil, errors.New("this is not a valid URL; percent-encode its special characters")
	}
	return u, nil
}

// listed reports whether a file belongs in a listing.
func listed(name string) bool { return strings.EqualFold(path.Ext(name), extension) }

// readOnly is a web server.
type readOnly struct{}

var errReadOnly = fmt.Errorf("%w: only a folder, an s3 URL or an oci URL can be written or listed", errors.ErrUnsupported)

func (readOnly) List(context.Context, string, int) ([]Entry, error)  { return nil, errReadOnly }
func (readOnly) Version(context.Context, string) (Version, error)    { return Absent, errReadOnly }
func (readOnly) Put(context.Context, string, Version, Content) error { return errReadOnly }
func (readOnly) Copy(context.Context, string, Version, string) error { return errReadOnly }
