package match

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/locator"
)

// maxBaseSlots bounds the index of the bases to 64 MiB, which holds every anchor of 384 MiB of data.
const maxBaseSlots = 8 << 20

// Bases is an index of the bases' anchors. On large bases it holds a sample.
type Bases struct {
	images  []image.Image
	space   locator.Space
	table   *locator.Table
	spacing uint64
	touched uint64
}

// NewBases returns an empty index for bases that hold about dataBytes of data.
func NewBases(images []image.Image, dataBytes int64) *Bases {
	var sizes []int64
	for _, img := range images {
		sizes = append(sizes, img.Size())
	}
	space := locator.NewSpace(sizes...)
	spacing := int64(anchorSpacing)
	if dataBytes/spacing > maxBaseSlots {
		spacing *= 2 // Thinning at the source spares hashing what the table would leave out.
	}
	return &Bases{images: images, space: space, spacing: uint64(spacing), table: locator.New(dataBytes/spacing, space.End(), maxBaseSlots)}
}

// Images returns the bases.
func (b *Bases) Images() []image.Image { return b.images }

// Anchors appends the anchors of some of a base's bytes. It is safe for concurrent use.
func (b *Bases) Anchors(anchors []Anchor, data []byte) []Anchor {
	return appendAnchors(anchors, data, b.spacing, b.table)
}

// touchBatch is how many slots are loaded ahead of their use.
const touchBatch = 64

// Add indexes the anchors of the bytes at off in a base. The first of equal anchors stays.
func (b *Bases) Add(base int, off int64, anchors []Anchor) {
	for i, anchor := range anchors {
		if i%touchBatch == 0 {
			b.touched += touch(b.table, anchors[i:min(i+touchBatch, len(anchors))])
		}
		b.table.Put(anchor.Hash, b.space.Address(base, off+int64(anchor.Position)))
	}
}

// IndexBases reads the bases and returns their index.
func IndexBases(ctx context.Context, images []image.Image, threads int) (*Bases, error) {
	var dataBytes int64
	for _, img := range images {
		allocated, err := chunk.Allocated(img)
		if err != nil {
			return nil, err
		}
		dataBytes += allocated
	}
	b := NewBases(images, dataBytes)
	for number, img := range images {
		err := hashtree.Walk(ctx, img, threads,
			func(anchors *[]Anchor, _ int64, unit []byte) { *anchors = b.Anchors((*anchors)[:0], unit) },
			func(anchors *[]Anchor, off int64) error {
				b.Add(number, off, *anchors)
				return nil
			})
		if err != nil {
			return nil, err
		}
	}
	return b, nil
}
