package corpus

import (
	"context"
	"errors"
	"maps"
	"slices"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
)

// Remove forgets images and returns them. It neither reads nor deletes their files.
func (l *Library) Remove(ctx context.Context, names ...string) (removed []Image, err error) {
	err = l.change(ctx, false, func(c *change) error {
		var gone []*catalog.Record
		for _, name := range names {
			r, err := c.named(name)
			if err != nil {
				return err
			}
			if !slices.Contains(gone, r) {
				gone = append(gone, r)
			}
		}
		removed = describeAll(gone)
		return c.remove(ctx, gone)
	})
	if err != nil {
		return nil, err
	}
	return removed, nil
}

// remove drops images, and passes their blocks on to the next holders.
func (c *change) remove(ctx context.Context, gone []*catalog.Record) error {
	if len(gone) == 0 {
		return nil
	}
	before, err := c.index()
	if err != nil {
		return err
	}
	after := maps.Clone(before.maps)
	// The newest go first, so that no block passes to an image that is about to go.
	for _, r := range slices.Backward(c.Records) {
		if slices.Contains(gone, r) {
			maps.Copy(after, after.Remove(r.Number))
			delete(after, r.Number)
			c.touched[r.Number] = true
		}
	}
	c.Records = slices.DeleteFunc(c.Records, func(r *catalog.Record) bool { return after[r.Number] == nil })
	for _, r := range c.Records {
		m := after[r.Number]
		if m == before.maps[r.Number] {
			continue
		}
		if m.Owned() != r.Owned {
			if err := errors.Join(ctx.Err(), c.inherit(r, m, before)); err != nil {
				return err
			}
		}
		r.SetMap(m)
		c.touched[r.Number] = true
	}
	return nil
}

// inherit writes the hash file for an image's new map, from where the hashes were before.
func (c *change) inherit(r *catalog.Record, m *cluster.Map, before *index) error {
	file, err := c.newHashFile(r)
	if err != nil {
		return err
	}
	const atOnce = 1024
	hashes, sums := make([]byte, atOnce*hashfile.HashSize), make([]byte, atOnce*hashfile.SumSize)
	for own := range m.All() {
		if _, owned := m.Rank(own.Block, own.Count); !owned {
			continue
		}
		for start := own.Block; start < own.End(); start += atOnce {
			for e := range before.maps[r.Number].Between(start, min(start+atOnce, own.End())) {
				err := before.hashes[e.To.Image].ReadSums(sums[:e.Count*hashfile.SumSize], before.rank(e))
				if err := errors.Join(err, before.readHashes(hashes, e)); err != nil {
					return err
				}
				for i := range e.Count {
					file.Add(hashes[i*hashfile.HashSize:][:hashfile.HashSize], hashfile.SumAt(sums, i))
				}
			}
		}
	}
	return file.Finish()
}
