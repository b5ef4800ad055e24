package corpus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
)

// stale is the error for an image that cannot be opened, or whose content differs if cause is nil.
func stale(r *catalog.Record, cause error) error {
	switch {
	case cause == nil:
		return fmt.Errorf("the image %s was %w: %s has other content; run ovc library update %[1]s", r.Name, ErrStale, r.Path())
	case errors.Is(cause, fs.ErrNotExist):
		return fmt.Errorf("the image %s was %w: %w; run ovc library update %[1]s --path NEW_PATH, or rm", r.Name, ErrStale, cause)
	}
	return fmt.Errorf("the image %s cannot be read, and may have been %w: %w", r.Name, ErrStale, cause)
}

// open opens an image, which for a compressed one means unpacking it.
func (l *Library) open(ctx context.Context, path string, opts image.Options) (*watched.Image, error) {
	opts.Progress = l.Progress
	return watched.Open(ctx, path, opts)
}

// reopen opens an image of the library. Its error is the context's or an ErrStale.
func (l *Library) reopen(ctx context.Context, r *catalog.Record) (*watched.Image, error) {
	img, err := l.open(ctx, r.Path(), r.Reopening())
	if err != nil {
		return nil, cmp.Or(ctx.Err(), stale(r, err))
	}
	return img, nil
}

// openCurrent opens an image that has its recorded content. It reads the image
// to be sure of that only if its stamps leave a doubt.
func (l *Library) openCurrent(ctx context.Context, r *catalog.Record) (*watched.Image, error) {
	img, err := l.reopen(ctx, r)
	if err != nil {
		return nil, err
	}
	if watched.Telling(r.Stamps) && slices.Equal(img.Stamps, r.Stamps) {
		return img, nil
	}
	if err := l.compare(ctx, r, img, func(*unit) error { return nil }); err != nil {
		_ = img.Close()
		return nil, err
	}
	return img, nil
}

// compare reads an image, and fails unless it has its recorded digest.
func (l *Library) compare(ctx context.Context, r *catalog.Record, img *watched.Image, visit func(*unit) error) error {
	if img.Size() != r.Size {
		return stale(r, nil)
	}
	digest, err := l.scan(ctx, img, "checking "+r.Name, visit)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		return stale(r, err)
	case digest != r.Digest || !img.Unchanged():
		return stale(r, nil)
	}
	return nil
}
