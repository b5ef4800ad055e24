package transfer

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

const (
	maxEntries  = 100000
	readsAtOnce = 8
)

// Entry is an overlay, or a folder, in a listing.
type Entry struct {
	// Name ends with a slash for a folder. In a registry it is a tag.
	Name     string `json:"name"`
	Location string `json:"location"`
	Size     int64  `json:"size"`
	Digest   string `json:"digest,omitempty"`
	// Parent is the parent's digest.
	Parent string `json:"parent,omitempty"`
	// Problem says why it could not be read as an overlay.
	Problem string `json:"problem,omitempty"`

	byDigest string // its lineage.ByDigest
}

// List describes the overlay at a location, or what is in the folder or repository there.
func List(ctx context.Context, location string, opts remote.Options) ([]Entry, error) {
	var missing error
	if storage.Folder(location) != location && !storage.IsFolder(location) {
		entry := Entry{Name: storage.Name(location), Location: location}
		if missing = entry.describe(ctx, opts); missing == nil {
			return []Entry{entry}, nil
		}
		// In a bucket, a folder needs no slash after it.
		if !errors.Is(missing, fs.ErrNotExist) || !strings.HasPrefix(location, "s3:") {
			return nil, missing
		}
	}
	found, err := storage.For(location, opts).List(ctx, location, maxEntries)
	switch {
	case missing != nil && len(found) == 0 && !errors.Is(err, storage.ErrTooMany):
		return nil, missing
	case err != nil:
		return nil, about(location, err)
	}
	return describeAll(ctx, found, opts)
}

// describeAll leaves out the digest tags of the overlays that have another tag.
func describeAll(ctx context.Context, found []storage.Entry, opts remote.Options) ([]Entry, error) {
	named, unnamed := []Entry{}, []Entry{}
	for _, f := range found {
		entry := Entry{Name: f.Name, Location: f.Location, Size: f.Size}
		if storage.InRegistry(f.Location) && storage.Name(f.Location) == "" {
			unnamed = append(unnamed, entry)
		} else {
			named = append(named, entry)
		}
	}
	describeEach(ctx, named, opts)
	shown := map[string]bool{}
	for _, entry := range named {
		shown[entry.byDigest] = true
	}
	unnamed = slices.DeleteFunc(unnamed, func(entry Entry) bool { return shown[entry.Location] })
	describeEach(ctx, unnamed, opts)
	entries := append(named, unnamed...)
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, context.Cause(ctx)
}

func describeEach(ctx context.Context, entries []Entry, opts remote.Options) {
	var reads errgroup.Group
	reads.SetLimit(readsAtOnce)
	for i := 0; i < len(entries) && ctx.Err() == nil; i++ {
		if entry := &entries[i]; !strings.HasSuffix(entry.Name, "/") {
			reads.Go(func() error {
				if err := entry.describe(ctx, opts); err != nil {
					entry.Problem = strings.TrimPrefix(err.Error(), entry.Location+": ")
				}
				return nil
			})
		}
	}
	_ = reads.Wait() // Each entry has its own problem.
}

func (e *Entry) describe(ctx context.Context, opts remote.Options) error {
	location := e.Location
	e.Location = remote.Redact(location)
	o, err := fetch.Open(ctx, location, fetch.Options{Remote: opts})
	if err != nil {
		return err
	}
	defer o.Close()
	e.Size, e.Digest, e.byDigest = o.Index.FileSize(), format.DigestString(o.Index.Digest), lineage.ByDigest(location, o.Index.Digest)
	if o.Index.Parent != nil {
		e.Parent = format.DigestString(o.Index.Parent.Digest)
	}
	return nil
}
