package corpus

import (
	"cmp"
	"context"
	"io/fs"
	"slices"

	"ovc.example/ovc/corpus/internal/catalog"
)

// Update reads images again, and returns them. A source's Path and Options replace
// the recorded ones where they are set. An image whose content has changed becomes
// the newest. With no sources, Update reads those whose State is Changed or Unchecked.
func (l *Library) Update(ctx context.Context, sources ...Source) ([]Image, error) {
	var updated []*catalog.Record
	err := l.change(ctx, false, func(c *change) error {
		if len(sources) == 0 {
			sources = c.doubtful()
		}
		var replaced []*catalog.Record
		for _, source := range sources {
			old, err := c.named(source.Name)
			if err != nil {
				return err
			}
			if slices.ContainsFunc(updated, func(r *catalog.Record) bool { return r.Name == old.Name }) {
				continue
			}
			r, err := c.reread(ctx, old, source)
			if err != nil {
				return err
			}
			if updated = append(updated, r); r != old {
				replaced = append(replaced, old)
			}
		}
		return c.remove(ctx, replaced)
	})
	if err != nil {
		return nil, err
	}
	return describeAll(updated), nil
}

func (c *change) doubtful() (sources []Source) {
	for _, r := range c.Records {
		switch stateOf(r) {
		case Missing:
			c.library.warn(r.Name, "is missing; give its new place with --path, or remove it")
		case Changed, Unchecked:
			sources = append(sources, Source{Name: r.Name})
		}
	}
	return sources
}

// reread returns old with new stamps if the content is the same, and otherwise a new record beside it.
func (c *change) reread(ctx context.Context, old *catalog.Record, source Source) (*catalog.Record, error) {
	if source.Path == "" {
		if stateOf(old) == Missing {
			return nil, stale(old, &fs.PathError{Op: "open", Path: old.Path(), Err: fs.ErrNotExist})
		}
		source.Path = old.Path()
	}
	source.Options.Format = cmp.Or(source.Options.Format, old.Options.Format)
	source.Options.AllowOutsideBacking = source.Options.AllowOutsideBacking || old.Options.AllowOutsideBacking
	r, err := c.add(ctx, source)
	if err != nil || r.Digest != old.Digest {
		return r, err
	}
	c.Records, c.touched[old.Number] = c.Records[:len(c.Records)-1], true
	old.Options, old.Format, old.Stamps = r.Options, r.Format, r.Stamps
	return old, nil
}
