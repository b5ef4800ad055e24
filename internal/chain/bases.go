package chain

import (
	"errors"
	"fmt"
	"slices"

	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// basePaths has the bases that were given as images.
func (c *Chain) basePaths() bases.Paths {
	paths := bases.Paths{
		Disk: c.opts.Base, Memory: c.opts.BaseMemory, DiskOptions: c.opts.BaseOptions, MemoryFormat: c.opts.BaseMemoryFormat,
		Progress: c.opts.Progress, Find: c.opts.FindBase,
	}
	overlays := c.baseOverlays()
	if slices.Contains(overlays, paths.Disk) {
		paths.Disk = ""
	}
	if slices.Contains(overlays, paths.Memory) {
		paths.Memory = ""
	}
	return paths
}

func (c *Chain) givenAsImages(wants []format.Identity) bool {
	paths := c.basePaths()
	return !slices.ContainsFunc(wants, func(want format.Identity) bool {
		return want.Role == format.Memory && paths.Memory == "" || want.Role != format.Memory && paths.Disk == ""
	})
}

// unmade returns the bases that are wanted and that no older level makes.
func (c *Chain) unmade() (wants []format.Identity, err error) {
	sizes := map[format.Digest]int64{}
	want := func(index *format.Index) {
		for _, base := range index.Bases {
			if size, known := sizes[base.Digest]; !known {
				sizes[base.Digest], wants = base.Size, append(wants, base)
			} else if size != base.Size {
				err = format.Damaged("index", fmt.Errorf("its base %s has two sizes", base.Name))
			}
		}
	}
	for _, l := range slices.Backward(c.levels) {
		want(l.Index)
		for _, img := range l.Index.Images {
			if _, known := sizes[img.Digest]; !known {
				sizes[img.Digest] = img.Size
			}
		}
	}
	if c.above != nil {
		want(c.above)
	}
	return wants, err
}

// OpenBases opens the bases at the bottom of the chain, which may be given as overlays too.
func (c *Chain) OpenBases() (err error) {
	if c.wants, err = c.unmade(); err != nil {
		return err
	}
	paths := c.basePaths()
	for _, location := range c.baseOverlays() {
		if c.givenAsImages(c.wants) || slices.ContainsFunc(c.levels, func(l *level) bool { return l.Location == location }) {
			continue
		}
		before, pinned := c.wants, len(c.levels)
		if err := c.Push(location, "", nil); err != nil {
			return err
		}
		for _, l := range c.levels[pinned:] {
			l.unpinned = true
		}
		if c.wants, err = c.unmade(); err != nil {
			return err
		}
		for _, want := range before {
			if (want.Role == format.Memory && location == c.opts.BaseMemory || want.Role == format.Disk && location == c.opts.Base) && slices.Contains(c.wants, want) {
				return fmt.Errorf("%w: the overlay %s does not make the base %s %s (%s); to publish a base, compile it with --exact",
					bases.ErrWrong, remote.Redact(location), want.Role, want.Name, format.DigestString(want.Digest))
			}
		}
	}
	c.set, err = bases.Open(c.life, c.wants, paths)
	return c.explained(err)
}

// explained adds to the error for a wrong base that a parent would have supplied it.
func (c *Chain) explained(err error) error {
	if c.passedOver != nil && errors.Is(err, bases.ErrWrong) {
		return errors.Join(err, c.passedOver)
	}
	return err
}

// Bases returns the identities of the bases at the bottom.
func (c *Chain) Bases() []format.Identity { return c.wants }
