package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

// ancestor is one that the destination must have.
type ancestor struct {
	Placed
	digest format.Digest
	to     string
	// from is where to copy it from, or "" if it is there already and intact.
	from string
	// renamed is set if it took a search to find it in the destination's folder.
	renamed bool
}

// plan returns the ancestors of an overlay, its parent first. Each is looked for
// from where its child will be, and at the source only if that fails.
//
// An overlay can record any folder, so nothing is planned to be written but beside to.
func (j *job) plan(ctx context.Context, from, to string, parent *format.Parent) (ancestors []ancestor, err error) {
	reading := fetch.Options{Remote: j.Remote}
	destination := lineage.Finder{Fetch: reading}
	source := origin{finder: lineage.Finder{Fetch: reading, Named: j.Parents}, at: from}
	for child := to; parent != nil; {
		if len(ancestors) == lineage.MaxDepth {
			return nil, lineage.ErrTooDeep
		}
		source.pending = append(source.pending, *parent)
		a := ancestor{digest: parent.Digest}
		if a.to, err = destination.Expected(ctx, child, *parent); lineage.IsMissing(err) {
			err = j.settle(ctx, &a, &destination, &source, child)
		}
		if err == nil && a.from == "" {
			err = j.check(ctx, &a, &source)
		}
		if err != nil {
			return nil, err
		}
		if !lineage.SameFolder(a.to, to) {
			if a.from != "" {
				return nil, fmt.Errorf("the ancestor %s is missing or damaged in %s, where readers will look, and that is outside the destination; "+
					"copy it there with: ovc push --force %s %s",
					format.DigestString(a.digest), remote.Redact(storage.Folder(a.to)), remote.Redact(a.from), remote.Redact(a.to))
			}
			a.renamed = false
		}
		index, err := j.indexAt(ctx, a.at(), a.digest)
		if err != nil {
			return nil, err
		}
		a.Placed = placedAt(a.to, index)
		ancestors, child, parent = append(ancestors, a), a.to, index.Parent
	}
	return ancestors, nil
}

// at is where the ancestor can be read now.
func (a ancestor) at() string {
	if a.from != "" {
		return a.from
	}
	return a.to
}

func (j *job) indexAt(ctx context.Context, location string, digest format.Digest) (*format.Index, error) {
	o, err := openOverlay(ctx, location, format.DigestString(digest), j.Options)
	if err != nil {
		return nil, err
	}
	o.Close()
	return o.Index, nil
}

// settle decides about an ancestor that is not where it is expected from child:
// either it is there under another name, or it must be copied.
func (j *job) settle(ctx context.Context, a *ancestor, destination *lineage.Finder, source *origin, child string) error {
	var size int64
	from, err := source.find(ctx)
	if err == nil {
		index, err := j.indexAt(ctx, from, a.digest)
		if err != nil {
			return err
		}
		size = index.FileSize()
	}
	if a.to = destination.Search(ctx, child, a.digest, size); a.to != "" {
		a.renamed = true
		return nil
	}
	a.from, a.to = from, lineage.ByDigest(child, a.digest)
	return err
}

// check reads an ancestor that is at the destination, and with Force has a damaged one copied again.
func (j *job) check(ctx context.Context, a *ancestor, source *origin) error {
	if !j.readsWhole(a.to) {
		return nil
	}
	there, damage := openOverlay(ctx, a.to, format.DigestString(a.digest), Options{Remote: j.Remote})
	if damage == nil {
		defer there.Close()
		damage = there.send(ctx, io.Discard, 0)
	}
	if !errors.Is(damage, format.ErrDamaged) {
		return damage
	}
	if !j.Force {
		return fmt.Errorf("%w; pass --force to copy this ancestor again", damage)
	}
	var err error
	if a.from, err = source.find(ctx); err != nil {
		return fmt.Errorf("%w; it cannot be copied again: %w", damage, err)
	}
	return nil
}

// carry makes sure that an ancestor is found at the destination.
func (j *job) carry(ctx context.Context, a ancestor) (placed Placed, err error) {
	placed = a.Placed
	if a.from != "" {
		placed, err = j.copyAncestor(ctx, a)
	}
	if err == nil && a.renamed && j.Publish {
		err = about(a.to, j.pointAt(ctx, a))
	}
	return placed, err
}

func (j *job) copyAncestor(ctx context.Context, a ancestor) (Placed, error) {
	source, err := openOverlay(ctx, a.from, a.Digest, j.Options)
	if err != nil {
		return Placed{}, err
	}
	defer source.Close()
	held, err := j.examine(ctx, a.to, a.digest)
	if err != nil {
		return Placed{}, err
	}
	return j.place(ctx, source, a.to, held)
}

// pointAt spares readers the search, which is bounded and so fails once the folder has grown.
func (j *job) pointAt(ctx context.Context, a ancestor) error {
	place := lineage.Pointer(a.to, a.digest)
	if storage.InRegistry(a.to) {
		place = a.to
	}
	version, err := j.store.Version(ctx, place)
	switch {
	case err != nil:
	case storage.InRegistry(a.to):
		err = j.keep(ctx, a.to, version, a.digest)
	default:
		err = j.store.Put(ctx, place, version, pointer{storage.Name(place), storage.Name(a.to) + "\n"})
	}
	if errors.Is(err, storage.ErrConflict) { // Another push has done it.
		return nil
	}
	return err
}

// pointer is the text of a lineage.Pointer as storage.Content.
type pointer struct{ name, text string }

func (p pointer) ID() string           { return p.name }
func (p pointer) Size() int64          { return int64(len(p.text)) }
func (pointer) Intact(io.Reader) int64 { return 0 }

func (p pointer) From(context.Context, int64) io.ReadCloser {
	return io.NopCloser(strings.NewReader(p.text))
}
