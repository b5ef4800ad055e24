package chain

import (
	"context"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/lazy"
	"ovc.example/ovc/internal/store"
)

// Guard checks the bases whole and makes the images readable, with scratch files
// in dir. With learn, it leaves in the cache what makes a later commit quick.
func (c *Chain) Guard(dir string, learn bool) error {
	if learn {
		c.set.Cache = c.cache
	}
	guarded, err := c.set.Guard(c.life, c.threads, dir)
	if err != nil {
		return c.explained(err)
	}
	return c.load(guarded, dir, learn && c.cache != nil)
}

// Trust is Guard for a caller that reads little. What the cache knows of a base
// is checked only where it is read.
func (c *Chain) Trust(dir string) error {
	c.set.Cache = c.cache
	trusted, err := c.set.Trust(c.life, c.threads, dir)
	if err != nil {
		return c.explained(err)
	}
	return c.load(trusted, dir, false)
}

// Ready is Guard for a caller that reads all of the images, and calls Check beside that.
func (c *Chain) Ready(dir string) error {
	if len(c.levels) == 0 { // The digests of what is made from the bases cover every read of them.
		return c.load(c.set.Images(), dir, false)
	}
	return c.Guard(dir, false)
}

func (c *Chain) load(baseImages []image.Image, dir string, learn bool) (err error) {
	c.images = map[format.Digest]image.Image{}
	for i, want := range c.wants {
		c.images[want.Digest] = baseImages[i]
	}
	opts := lazy.Options{Threads: c.threads, Dir: dir, Decoders: new(lazy.Decoders)}
	var decoded func(*level, int)
	if learn {
		decoded = c.learnSegments()
	}
	for _, l := range slices.Backward(c.levels) {
		if learn {
			opts.OnFinal = func(number int) { decoded(l, number) }
		}
		if l.store, err = lazy.NewStore(c.life, l.Overlay, c.lookUp(l.Index.Bases), opts); err != nil {
			return err
		}
		for number, img := range l.Index.Images {
			l.images = append(l.images, l.store.Image(number))
			if c.images[img.Digest] == nil {
				c.images[img.Digest] = l.images[number]
			}
		}
		if err := c.prove(l); err != nil {
			return err
		}
	}
	return nil
}

// prove reads an unpinned overlay whole, once for each cache. Nothing else
// vouches that its images have the digests that it claims.
func (c *Chain) prove(l *level) error {
	if !l.unpinned {
		return nil
	}
	verdict := cache.Key{Kind: "proven 1", Of: l.Index.Digest}
	if _, proven := c.cache.GetDerived(verdict); proven {
		return nil
	}
	if !l.local {
		(&Prefetching{chain: c, steps: []step{{l, len(l.Index.Segments)}}}).Start(func(error) {}) // The reads below report what fails.
	}
	if err := store.CheckDigests(c.life, l.Index, l.images, c.threads, nil); err != nil {
		return l.Named(err)
	}
	c.cache.PutDerived(verdict, nil)
	return nil
}

func (c *Chain) lookUp(wants []format.Identity) []image.Image {
	images := make([]image.Image, len(wants))
	for i, want := range wants {
		images[i] = c.Image(want.Digest)
	}
	return images
}

// Image returns a base, or an image that some overlay of the chain makes.
func (c *Chain) Image(digest format.Digest) image.Image { return c.images[digest] }

// TopImages returns the images of the overlay that was pushed first.
func (c *Chain) TopImages() (images []*lazy.Image) {
	for _, img := range c.levels[0].images {
		images = append(images, img.Resolved())
	}
	return images
}

// BasesAbove returns the bases of the overlay that was given to Under.
func (c *Chain) BasesAbove() []image.Image {
	images := c.lookUp(c.above.Bases)
	for _, img := range c.above.Images {
		if img.Base == format.NoBase {
			continue
		}
		if made, ok := images[img.Base].(*lazy.Image); ok {
			images[img.Base] = made.Resolved()
		}
	}
	return images
}

// Check proves that the bases, and the images of every overlay, have their recorded digests.
func (c *Chain) Check(ctx context.Context) error {
	if len(c.levels) == 0 {
		return c.explained(c.set.Check(ctx, c.threads))
	}
	c.Prefetch(func(index *format.Index, local bool) int {
		if local {
			return 0
		}
		return len(index.Segments)
	}).Start(func(error) {}) // The reads below report what fails.
	for _, l := range slices.Backward(c.levels) {
		if l.unpinned {
			continue // It has been proven.
		}
		if err := store.CheckDigests(ctx, l.Index, l.images, c.threads, nil); err != nil {
			return l.Named(err)
		}
	}
	return nil
}
