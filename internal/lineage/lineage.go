// Package lineage finds the parents of overlays.
package lineage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/oci"
	"ovc.example/ovc/internal/web"
	"ovc.example/ovc/remote"
)

// MaxDepth is the most ancestors that an overlay may have.
const MaxDepth = 512

// MissingError is the error for an overlay that is nowhere to be found. It is a bases.ErrWrong.
type MissingError struct {
	Parent format.Parent
	// Tried are the places that were looked at, without secrets.
	Tried []string
	// Refusal is why one of them could not be read, or nil.
	Refusal error
}

func (e *MissingError) Error() string {
	text := fmt.Sprintf("the parent overlay %s, recorded as %q, is missing", format.DigestString(e.Parent.Digest), e.Parent.Location)
	if len(e.Tried) > 0 {
		text += ": it is not at " + strings.Join(e.Tried, " or ")
	}
	if e.Refusal != nil {
		text += " (" + e.Refusal.Error() + ")"
	}
	return text + "; put it beside its child, or name it with --parent"
}

func (*MissingError) Unwrap() error { return bases.ErrWrong }

// IsMissing reports whether err is a MissingError.
func IsMissing(err error) bool {
	_, missing := errors.AsType[*MissingError](err)
	return missing
}

// Finder looks for overlays by digest. It is not safe for concurrent use.
type Finder struct {
	// Fetch says how overlays are read. Its Digest and Source are not used.
	Fetch fetch.Options
	// Named are locations that the user gave, which may be in any store.
	Named []string

	digests map[string]format.Digest // of the locations seen so far
}

// Find returns the location of a parent. Other than at the Named places, it
// looks only in the store of child, which is a location or "": an overlay must not
// be able to make ovc ask other servers, or a server's overlay read local files.
func (f *Finder) Find(ctx context.Context, child string, parent format.Parent) (string, error) {
	for _, location := range f.Named {
		if digest, err := f.digestAt(ctx, location); err != nil || digest == parent.Digest {
			return location, err
		}
	}
	location, err := f.Expected(ctx, child, parent)
	// A server that has failed is asked no more.
	if _, local := remote.Path(child); IsMissing(err) || err != nil && local {
		if renamed := f.Search(ctx, child, parent.Digest, 0); renamed != "" {
			return renamed, nil
		}
	}
	return location, err
}

// Expected is Find for the few places that follow from child and parent alone.
func (f *Finder) Expected(ctx context.Context, child string, parent format.Parent) (string, error) {
	missing := &MissingError{Parent: parent}
	var failure error
	for _, location := range candidates(child, parent) {
		digest, err := f.digestAt(ctx, location)
		switch {
		case err == nil && digest == parent.Digest:
			return location, nil
		case err == nil:
			missing.Tried = append(missing.Tried, remote.Redact(location)+" (another overlay)")
			continue
		case errors.Is(err, web.ErrCredentials):
			failure = err
		case errors.Is(err, fs.ErrPermission): // Some stores say so of a name that they lack.
			missing.Refusal = err
		case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errNoOverlay) && !errors.Is(err, oci.ErrOtherArtifact):
			failure = err
		}
		missing.Tried = append(missing.Tried, remote.Redact(location))
	}
	if failure != nil {
		return "", fmt.Errorf("looking for the parent overlay %s: %w", format.DigestString(parent.Digest), failure)
	}
	if location := f.followPointer(ctx, child, parent.Digest); location != "" {
		return location, nil
	}
	return "", missing
}

var errNoOverlay = errors.New("it is not an overlay")

// digestAt returns the digest that the header at a location claims.
func (f *Finder) digestAt(ctx context.Context, location string) (format.Digest, error) {
	if digest, ok := f.digests[location]; ok {
		return digest, nil
	}
	digest, err := f.claimAt(ctx, location)
	if err != nil {
		return digest, err
	}
	if f.digests == nil {
		f.digests = map[string]format.Digest{}
	}
	f.digests[location] = digest
	return digest, nil
}

// claimAt is digestAt without its memory, and is safe for concurrent use.
func (f *Finder) claimAt(ctx context.Context, location string) (format.Digest, error) {
	header, err := f.readStart(ctx, location, format.HeaderSize)
	if err != nil {
		return format.Digest{}, err
	}
	claim, ok := format.Peek(header)
	if !ok {
		return format.Digest{}, fmt.Errorf("%s: %w", remote.Redact(location), errNoOverlay)
	}
	return claim.Digest, nil
}

// readStart returns the first bytes of a file, with one request.
func (f *Finder) readStart(ctx context.Context, location string, most int64) ([]byte, error) {
	opts := f.Fetch.Remote
	opts.HeadSize = most
	source, err := remote.Open(ctx, location, opts)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	body, err := source.OpenRange(ctx, 0, min(most, source.Size()))
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// Link is an open overlay and where it is.
type Link struct {
	*fetch.Overlay
	Location string
}

// Open finds and opens a parent.
func (f *Finder) Open(ctx context.Context, child string, parent format.Parent) (Link, error) {
	location, err := f.Find(ctx, child, parent)
	if err != nil {
		return Link{}, err
	}
	overlay, err := fetch.Open(ctx, location, fetch.Options{Remote: f.Fetch.Remote, Cache: f.Fetch.Cache, Digest: format.DigestString(parent.Digest)})
	return Link{overlay, location}, err
}

// ErrTooDeep is the error for a chain of more than MaxDepth ancestors.
var ErrTooDeep = fmt.Errorf("an overlay may have %d ancestors at most; fold an earlier one of the chain with ovc flatten", MaxDepth)

// Walk calls visit with each ancestor of the overlay at child, the parent first,
// and closes it afterwards. The parent may be nil.
func (f *Finder) Walk(ctx context.Context, child string, parent *format.Parent, visit func(Link) error) error {
	for depth := 0; parent != nil; depth++ {
		if depth == MaxDepth {
			return ErrTooDeep
		}
		link, err := f.Open(ctx, child, *parent)
		if err != nil {
			return err
		}
		err = visit(link)
		link.Close()
		if err != nil {
			return err
		}
		child, parent = link.Location, link.Index.Parent
	}
	return nil
}
