package store

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
)

// Digest returns the digest that index should record for img, given its content.
// For a snapshot it reads only what changed.
func Digest(ctx context.Context, index *format.Index, img *format.Image, content image.Image, threads int, advance func(int64)) (format.Digest, error) {
	unchanged := img.Map.Totals()[format.Unchanged]
	if !index.Snapshot() || unchanged == 0 {
		return ContentDigest(ctx, content, threads, advance)
	}
	base := index.Bases[img.Base]
	if unchanged == img.Size && img.Size == base.Size {
		return base.Digest, nil
	}
	changed, err := ContentDigest(ctx, changes{img, content}, threads, advance)
	hash := sha256.New()
	hash.Write([]byte("ovcsnapshot"))
	hash.Write(base.Digest[:])
	hash.Write(changed[:])
	for _, e := range img.Map {
		if e.Kind == format.Unchanged {
			hash.Write(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(e.Start)), uint64(e.Len)))
		}
	}
	return format.Digest(hash.Sum(nil)), err
}

// ContentDigest reads an image and returns its digest.
func ContentDigest(ctx context.Context, content image.Image, threads int, advance func(int64)) (format.Digest, error) {
	return hashtree.Of(ctx, content, threads, func(int64, *hashtree.Node) error {
		advance(hashtree.UnitSize)
		return nil
	})
}

// changes is an image with zeros wherever its map says Unchanged.
type changes struct {
	img     *format.Image
	content io.ReaderAt
}

func (c changes) Size() int64 { return c.img.Size }

func hasChanged(e format.Extent) bool {
	return e.Kind != format.Unchanged && e.Kind != format.Zero && e.Kind != format.Dropped
}

func (c changes) NextData(off int64) (image.Range, error) {
	for _, e := range c.img.Map.From(off) {
		if hasChanged(e) {
			return image.Range{Start: max(off, e.Start), End: e.End()}, nil
		}
	}
	return image.Range{Start: off, End: off}, nil
}

func (c changes) ReadAt(p []byte, off int64) (int, error) {
	clear(p)
	end := off + int64(len(p))
	for _, e := range c.img.Map.From(off) {
		if e.Start >= end {
			break
		}
		if e = e.Clip(off, end); hasChanged(e) {
			if err := chunk.ReadFull(c.content, p[e.Start-off:][:e.Len], e.Start); err != nil {
				return 0, err
			}
		}
	}
	if end > c.Size() {
		return int(max(0, c.Size()-off)), io.EOF
	}
	return len(p), nil
}
