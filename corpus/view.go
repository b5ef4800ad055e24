package corpus

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
)

// View is images of a library, read through their block maps, so that all of them
// take each distinct block from one place in one file. Later changes to the
// library do not alter it.
//
// A read gives the recorded content or an ErrStale, whatever happens to the files.
type View struct {
	// Images had their recorded content when the view was opened.
	Images []Mapped

	snapshot *snapshot
	index    *index
	holders  map[int]*holder
}

// Mapped is an image of a View. Its Content can be read until the view is closed.
type Mapped struct {
	Name    string
	Content image.Image
}

// View opens all the images, the oldest first, and passes over stale ones with a
// warning. The caller closes the view.
func (l *Library) View(ctx context.Context) (*View, error) {
	return l.view(ctx, func(v *View) error {
		for _, r := range v.snapshot.Records {
			if err := l.include(ctx, v, r); errors.Is(err, ErrStale) {
				l.warn(err.Error())
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

// Find returns a view of one image with the given Image.Digest, or of none if the
// library has none. If all that it has are stale, the error is an ErrStale. The
// caller closes the view.
func (l *Library) Find(ctx context.Context, digest string) (*View, error) {
	return l.view(ctx, func(v *View) error {
		var unread, doubtful []*catalog.Record
		for _, r := range v.snapshot.Records {
			switch {
			case format.DigestString(r.Digest) != digest:
			case stateOf(r) == OK:
				unread = append(unread, r)
			default:
				doubtful = append(doubtful, r)
			}
		}
		var problems []error
		for _, r := range append(unread, doubtful...) {
			err := l.include(ctx, v, r)
			if !errors.Is(err, ErrStale) {
				return err
			}
			problems = append(problems, err)
		}
		return errors.Join(problems...)
	})
}

func (l *Library) view(ctx context.Context, choose func(*View) error) (*View, error) {
	s, x, err := l.indexed(ctx)
	if err != nil {
		return nil, err
	}
	v := &View{snapshot: s, index: x, holders: map[int]*holder{}}
	if err := choose(v); err != nil {
		v.Close()
		return nil, err
	}
	return v, nil
}

// include adds an image, unless it is stale, and opens those that its map points into.
func (l *Library) include(ctx context.Context, v *View, r *catalog.Record) error {
	file, err := l.openCurrent(ctx, r)
	if err != nil {
		return err
	}
	if err := v.hold(r, file, true); err != nil {
		return err
	}
	for e := range v.index.maps[r.Number].All() {
		if v.holders[e.To.Image] != nil {
			continue
		}
		// A stale image still lends the blocks that did not change.
		records := v.snapshot.Records
		owner := records[slices.IndexFunc(records, func(r *catalog.Record) bool { return r.Number == e.To.Image })]
		file, err := l.reopen(ctx, owner)
		if err != nil && !errors.Is(err, ErrStale) {
			return err
		}
		if err := v.hold(owner, file, err == nil && slices.Equal(file.Stamps, owner.Stamps)); err != nil {
			return err
		}
	}
	v.Images = append(v.Images, Mapped{r.Name, &mapped{record: r, own: v.holders[r.Number], holders: v.holders, index: v.index}})
	return nil
}

func (v *View) hold(r *catalog.Record, file *watched.Image, current bool) (err error) {
	h := &holder{file: file, blocks: v.index.maps[r.Number]}
	v.holders[r.Number] = h
	h.trusted.Store(current && watched.Telling(file.Stamps))
	if h.trusted.Load() && file.Arm() {
		h.summed = make([]atomic.Uint32, r.Owned/32+1)
	}
	h.sums, err = v.index.hashes[r.Number].Sums()
	return err
}

// Paths lists the files that the view reads.
func (v *View) Paths() (paths []string) {
	for _, h := range v.holders {
		if h.file != nil {
			paths = append(paths, h.file.Paths()...)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// Close closes the files. No read may be in progress.
func (v *View) Close() {
	v.snapshot.close()
	for _, h := range v.holders {
		if h.file != nil {
			_ = h.file.Close()
		}
	}
}
