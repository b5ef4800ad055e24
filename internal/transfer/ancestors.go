package transfer

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"strings"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/internal/storage"
)

// ancestor is one that the destination must have.
type ancestor struct {
	Placed
	digest format.Digest
	to     string
	// from is where to copy it from, or "" if it is there already.
	from string
	// renamed is set if it took a search to find it there.
	renamed bool
}

// plan returns the ancestors of an overlay, its parent first. Each is looked for
// from where its child will be, and at the source only if that fails.
func (j *job) plan(ctx context.Context, from, to string, parent *format.Parent) (ancestors []ancestor, err error) {
	reading := fetch.Options{Remote: j.Remote}
	destination := lineage.Finder{Fetch: reading}
	source := origin{finder: lineage.Finder{Fetch: reading, Named: j.Parents}, at: from}
	for parent != nil {
		if len(ancestors) == lineage.MaxDepth {
			return nil, lineage.ErrTooDeep
		}
		source.pending = append(source.pending, *parent)
		a := ancestor{digest: parent.Digest}
		if a.to, err = destination.Expected(ctx, to, *parent); lineage.IsMissing(err) {
			err = j.settle(ctx, &a, &destination, &source, to)
		}
		if err != nil {
			return nil, err
		}
		index, err := j.indexAt(ctx, a.at(), a.digest)
		if err != nil {
			return nil, err
		}
		a.Placed = placedAt(a.to, index)
		ancestors, to, parent = append(ancestors, a), a.to, index.Parent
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

// origin follows a chain at the source, as far as it is asked to.
type origin struct {
	finder  lineage.Finder
	at      string          // the oldest overlay that was found
	pending []format.Parent // its ancestors, up to the one that is wanted
}

// find returns the location of the last pending ancestor. Those before it need not be there.
func (o *origin) find(ctx context.Context) (location string, err error) {
	var wanted format.Parent
	for _, wanted = range o.pending {
		if location, err = o.finder.Find(ctx, o.at, wanted); err == nil {
			o.at = location
		}
	}
	o.pending = nil
	for i := 0; i < len(o.finder.Named) && lineage.IsMissing(err); i++ {
		if location = o.ancestorOf(ctx, o.finder.Named[i], wanted.Digest); location != "" {
			o.at, err = location, nil
		}
	}
	return location, err
}

// ancestorOf returns the location of an ancestor of the overlay at relative, or "".
func (o *origin) ancestorOf(ctx context.Context, relative string, digest format.Digest) (location string) {
	opened, err := fetch.Open(ctx, relative, o.finder.Fetch)
	if err != nil {
		return ""
	}
	opened.Close()
	// However the walk ends, the caller has the error to report.
	_ = o.finder.Walk(ctx, relative, opened.Index.Parent, func(link lineage.Link) error {
		if link.Index.Digest != digest {
			return nil
		}
		location = link.Location
		return fs.SkipAll
	})
	return location
}

// carry makes sure that an ancestor is found at the destination.
func (j *job) carry(ctx context.Context, a ancestor) (Placed, error) {
	if a.from == "" {
		if a.renamed && j.Publish {
			return a.Placed, about(a.to, j.pointAt(ctx, a))
		}
		return a.Placed, nil
	}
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
