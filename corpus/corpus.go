// Package corpus is the image library: a folder that indexes the blocks of disk
// and memory images, which stay where they are. docs/library.md describes it.
//
// Every change is all or nothing. Changes take turns, and readers see the last
// one that was completed.
package corpus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
)

var (
	// ErrDamaged is in the chain of the error for a library whose own files are damaged.
	ErrDamaged = catalog.ErrDamaged
	// ErrStale is in the chain of the error for an image that is not what the library recorded.
	ErrStale = errors.New("changed or moved behind the library's back")
	// ErrBusy is in the chain of the error for a change that would have to wait, with NoWait.
	ErrBusy = errors.New("another process is changing the library")
)

// Library names a library and says how to work on it. It holds nothing open, and
// its methods may be called concurrently.
type Library struct {
	// Dir is the folder. The first Add creates it.
	Dir string
	// NoWait makes a change fail while another is under way.
	NoWait bool
	// Threads is the number of threads, or 0 for one a core.
	Threads int
	// Progress, if not nil, is told how many of a stage's bytes are done.
	Progress func(stage string, done, total int64)
	// Warn, if not nil, is told what is passed over or waited for.
	Warn func(message string)
}

func (l *Library) warn(parts ...string) {
	if l.Warn != nil {
		l.Warn(strings.Join(parts, " "))
	}
}

// State says whether an image's files are as the library recorded them.
type State string

// The states of an image.
const (
	OK      State = "ok"
	Changed State = "changed"
	Missing State = "missing"
	// Unchecked is a device, or a file on Windows: only its content can tell.
	Unchecked State = "unchecked"
)

// Image describes an image of a library. Data is counted in whole blocks.
type Image struct {
	Name   string `json:"name"`
	Path   string `json:"path"`
	Format string `json:"format"`
	// Digest is the one that overlays record for their bases.
	Digest string `json:"digest"`
	// State comes from the files' size, inode and times, except after Check.
	State State `json:"state"`

	Size    int64 `json:"nominal_bytes"`
	NonZero int64 `json:"non_zero_bytes"`
	// InUse is the part of NonZero that is not proven free.
	InUse int64 `json:"in_use_bytes"`
	// Owned is the distinct data that no older image of the library holds.
	Owned   int64 `json:"owned_bytes"`
	MapSize int64 `json:"map_bytes"`
}

func describe(r *catalog.Record) Image {
	return Image{
		Name: r.Name, Path: r.Path(), Format: r.Format, Digest: format.DigestString(r.Digest), State: stateOf(r),
		Size: r.Size, NonZero: r.NonZero, InUse: r.InUse, Owned: r.Owned * blockSize, MapSize: int64(len(r.Map)),
	}
}

func stateOf(r *catalog.Record) State {
	for _, recorded := range r.Stamps {
		switch now, err := watched.StampAt(recorded.Path); {
		case err != nil:
			return Missing
		case now != recorded:
			return Changed
		}
	}
	if !watched.Telling(r.Stamps) {
		return Unchecked
	}
	return OK
}

// List returns the images, the oldest first. It reads none of them.
func (l *Library) List(ctx context.Context) ([]Image, error) {
	s, err := l.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	return describeAll(s.Records), nil
}

func describeAll(records []*catalog.Record) []Image {
	images := []Image{}
	for _, r := range records {
		images = append(images, describe(r))
	}
	return images
}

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
	opts.Unpacking = &image.Unpacking{Context: ctx, Progress: l.Progress}
	return watched.Open(path, opts)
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
