package corpus

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
)

// Launch is an image that needs a base.
type Launch struct {
	// File is the image. It is left open.
	File *image.File
	// Others are the paths of the launch VM's other images, which are no bases for it either.
	Others []string
	// Free is the ranges that its overlay will leave out, sorted and merged.
	Free []image.Range
	// SameSize admits only bases of the launch's size, as suits a memory image.
	SameSize bool
}

// Base is an image of the library, and the options that open it as the library does.
type Base struct {
	Name, Path string
	Options    image.Options
}

// Closest returns the image that is likely to give the smallest overlay, or nil
// if none helps. It reads the launch once and no candidate whose stamps are in order.
// Copies of the launch, images that it backs and stale images are passed over with a warning.
func (l *Library) Closest(ctx context.Context, launch Launch) (*Base, error) {
	s, x, err := l.indexed(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	var shared []cluster.Extent
	digest, err := l.match(ctx, s, launch.File, "choosing a base", func(b *batch) error {
		for _, block := range b.blocks {
			if d := &b.distinct[block.distinct]; d.placed && !ranges.Set(launch.Free).Covers(block.block*blockSize, (block.block+1)*blockSize) {
				shared = cluster.Append(shared, cluster.Extent{Block: block.block, Count: 1, To: d.place})
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	prices, err := priceBlocks(x, launch.File, shared)
	if err != nil {
		return nil, err
	}
	for _, r := range prices.ranking(s.Records) {
		if launch.SameSize && r.Size != launch.File.Size() {
			continue
		}
		if r.Digest == digest || readsFrom(r, launch.File.Paths()[0]) || slices.ContainsFunc(launch.Others, func(path string) bool { return readsFrom(r, path) }) {
			l.warn("passing over", r.Name, "as a base: it is part of the launch VM, a copy of that, or backed by it")
			continue
		}
		base := &Base{Name: r.Name, Path: r.Path(), Options: r.Reopening()}
		if compressed := strings.Contains(r.Format, "+"); compressed && stateOf(r) == OK {
			return base, nil // Opening it would unpack it for nothing.
		}
		img, err := l.openCurrent(ctx, r)
		if errors.Is(err, ErrStale) {
			l.warn("passing over a base:", err.Error())
			continue
		} else if err != nil {
			return nil, err
		}
		return base, img.Close()
	}
	return nil, nil
}

func readsFrom(r *catalog.Record, path string) bool {
	target, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(r.Stamps, func(s watched.Stamp) bool {
		info, err := os.Stat(s.Path)
		return err == nil && os.SameFile(info, target)
	})
}
