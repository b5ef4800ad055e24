package store

import (
	"context"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/progress"
)

// CheckDigests returns an ErrDamaged unless the content of each image has the
// digest that the index records.
func CheckDigests[Image image.Image](ctx context.Context, index *format.Index, contents []Image, threads int, report progress.Func) error {
	total := TotalDataSize(index)
	if index.Snapshot() {
		for _, img := range index.Images {
			total -= img.Map.Totals()[format.Unchanged]
		}
	}
	advance := report.Stage("checking", total)
	for i, img := range index.Images {
		digest, err := Digest(ctx, index, &img, contents[i], threads, advance)
		if err != nil {
			return err
		}
		if digest != img.Digest {
			return format.Damaged(img.Name, fmt.Errorf("it comes out with the digest %s, not the recorded %s",
				format.DigestString(digest), format.DigestString(img.Digest)))
		}
	}
	return nil
}

// DataSize is the number of an image's bytes that its map does not call zeros.
func DataSize(img *format.Image) int64 {
	totals := img.Map.Totals()
	return img.Size - totals[format.Zero] - totals[format.Dropped]
}

// TotalDataSize is the sum of DataSize over an overlay's images.
func TotalDataSize(index *format.Index) (size int64) {
	for i := range index.Images {
		size += DataSize(&index.Images[i])
	}
	return size
}
