package transfer

import (
	"context"
	"io/fs"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lineage"
)

// origin follows a chain at the source, as far as it is asked to.
type origin struct {
	finder  lineage.Finder
	at      string          // the oldest overlay that was found
	pending []format.Parent // its ancestors, up to the one that is wanted
	failure error           // of the last search
}

// find returns the location of the last pending ancestor. Those before it need not be there.
func (o *origin) find(ctx context.Context) (location string, err error) {
	if len(o.pending) == 0 { // It is asked again.
		return o.at, o.failure
	}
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
	o.failure = err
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
