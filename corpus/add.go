package corpus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/wire"
	"ovc.example/ovc/semantic"
)

// Source is an image to add or to update.
type Source struct {
	// Path is an image, or for Add a folder to search for images.
	Path string
	// Name is the image's name, which for Add defaults to that of the file. The
	// images of a folder are named by their paths within it, below Name.
	Name string
	// Options open the image, now and later. The library sets their Progress itself.
	Options image.Options
}

// Add adds images, and returns those that were not in the library yet. A file
// that it finds in a folder and cannot open is passed over with a warning.
func (l *Library) Add(ctx context.Context, sources ...Source) ([]Image, error) {
	files, err := l.expand(ctx, sources)
	if err != nil {
		return nil, err
	}
	var added []*catalog.Record
	err = l.change(ctx, true, func(c *change) error {
		files, err := c.newOnes(files)
		if err != nil {
			return err
		}
		for _, file := range files {
			r, err := c.add(ctx, file.Source)
			if _, unopened := errors.AsType[openError](err); unopened && file.found && ctx.Err() == nil {
				l.warn("passing over", err.Error())
				continue
			} else if err != nil {
				return err
			}
			added = append(added, r)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return describeAll(added), nil
}

// newOnes leaves out the files that are in the library already, and names the
// others. It fails on a name that is taken, before anything is read.
func (c *change) newOnes(files []sourceFile) (fresh []sourceFile, err error) {
	paths := map[string]string{} // by name
	for _, r := range c.Records {
		paths[r.Name] = r.Path()
	}
	for _, file := range files {
		name := cmp.Or(file.Name, file.defaultName)
		known := slices.IndexFunc(c.Records, func(r *catalog.Record) bool {
			return r.Path() == file.Path && (file.Name == "" || file.Name == r.Name)
		})
		switch {
		case known >= 0 && stateOf(c.Records[known]) == Changed:
			c.library.warn(file.Path, "is in the library already, and has changed; run ovc library update", c.Records[known].Name)
		case known >= 0 || paths[name] == file.Path:
			c.library.warn(file.Path, "is in the library already")
		case paths[name] != "":
			return nil, fmt.Errorf("%s and %s would both be named %q; add one of them with --name", paths[name], file.Path, name)
		default:
			paths[name], file.Name = file.Path, name
			fresh = append(fresh, file)
		}
	}
	return fresh, nil
}

// openError marks a failure of add that left the change as it was.
type openError struct{ error }

func (e openError) Unwrap() error { return e.error }

// add reads an image and gives it the highest number, so that no other map changes.
func (c *change) add(ctx context.Context, source Source) (*catalog.Record, error) {
	path, err := filepath.Abs(source.Path)
	if err != nil {
		return nil, err
	}
	img, err := c.library.open(ctx, path, source.Options)
	if err != nil {
		return nil, openError{err}
	}
	defer img.Close()
	if img.Size() > wire.MaxSize {
		return nil, fmt.Errorf("%s is larger than the 1 PiB that an image may have", path)
	}
	r := &catalog.Record{Name: source.Name, Options: source.Options, Format: img.Format(), Stamps: img.Stamps, Size: img.Size()}
	m, err := c.mapImage(ctx, r, img)
	if err != nil {
		return nil, err
	}
	disk, err := semantic.Inspect(ctx, img, semantic.Options{})
	if err != nil {
		return nil, err
	}
	if !img.Unchanged() {
		return nil, fmt.Errorf("%s changed while it was being read; stop what is writing to it and try again", path)
	}
	nonZero := rangesOf(slices.Collect(m.All()))
	r.NonZero, r.InUse = nonZero.Bytes(), nonZero.Subtract(disk.Free).Bytes()
	c.Records, c.touched[r.Number] = append(c.Records, r), true
	return r, nil
}

// mapImage numbers an image and fills in its digest, its map and its hash file.
func (c *change) mapImage(ctx context.Context, r *catalog.Record, img image.Image) (*cluster.Map, error) {
	hashes, err := c.newHashFile(r)
	if err != nil {
		return nil, err
	}
	r.Number = r.HashFile
	var extents, owned []cluster.Extent
	r.Digest, err = c.library.match(ctx, c.snapshot, img, "adding "+r.Name, func(b *batch) error {
		// The image's earlier batches come last, as its number does.
		if err := b.search(ctx, hashes, func() (*cluster.Map, error) { return cluster.NewMap(r.Number, owned) }); err != nil {
			return err
		}
		for _, block := range b.blocks {
			d := &b.distinct[block.distinct]
			if !d.placed {
				d.placed, d.place = true, cluster.Place{Image: r.Number, Block: block.block}
				owned = cluster.Append(owned, cluster.Extent{Block: block.block, Count: 1, To: d.place})
				hashes.Add(d.hash[:], d.sum)
			}
			extents = cluster.Append(extents, cluster.Extent{Block: block.block, Count: 1, To: d.place})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	m, err := cluster.NewMap(r.Number, extents)
	if err != nil {
		return nil, err
	}
	r.SetMap(m)
	return m, hashes.Finish()
}

// rangesOf returns the bytes that some extents cover in their own image.
func rangesOf(extents []cluster.Extent) (set ranges.Set) {
	for _, e := range extents {
		set = set.Append(e.Block*blockSize, e.End()*blockSize)
	}
	return set
}
