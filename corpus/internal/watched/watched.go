// Package watched opens an image so that a change to any of its files shows.
package watched

import (
	"context"
	"errors"
	"os"
	"slices"
	"syscall"
	"time"

	"ovc.example/ovc/image"
)

// Stamp is what a filesystem says about one version of a file. A device has only a Path.
type Stamp struct {
	Path                  string
	Size, Inode, Modified int64
	// Changed is the status change time, which every write moves and no call can
	// set. It is 0 where there is none.
	Changed int64
}

// Telling reports whether a write to the file would change its stamp.
func Telling(stamps []Stamp) bool {
	return !slices.ContainsFunc(stamps, func(s Stamp) bool { return s.Changed == 0 })
}

// Image is an open image with the stamps that its files had then.
type Image struct {
	*image.File
	Stamps  []Stamp
	handles []*os.File
}

// tick is longer than a step of the clock that kernels stamp files with.
const tick = 20 * time.Millisecond

// Open opens the image at path. A file that has only just changed could change
// again and keep its stamp, so Open then waits a moment.
func Open(ctx context.Context, path string, opts image.Options) (*Image, error) {
	// Waiting first spares a new compressed file from being unpacked twice.
	if stamp, err := StampAt(path); err == nil && stamp.Changed > time.Now().Add(-tick).UnixNano() {
		time.Sleep(tick)
	}
	start := time.Now()
	img, err := open(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	recent := func(s Stamp) bool { return s.Changed > start.Add(-tick).UnixNano() }
	if !slices.ContainsFunc(img.Stamps, recent) {
		return img, nil
	}
	if err := img.Close(); err != nil {
		return nil, err
	}
	time.Sleep(tick)
	return open(ctx, path, opts)
}

func open(ctx context.Context, path string, opts image.Options) (*Image, error) {
	file, err := image.Open(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	img := &Image{File: file}
	for _, path := range file.Paths() {
		handle, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if err != nil {
			return nil, errors.Join(err, img.Close())
		}
		img.handles = append(img.handles, handle)
		stamp, err := stampOf(handle)
		if err != nil {
			return nil, errors.Join(err, img.Close())
		}
		img.Stamps = append(img.Stamps, stamp)
	}
	return img, nil
}

// Unchanged reports whether the open files still have their stamps.
func (img *Image) Unchanged() bool {
	for i, handle := range img.handles {
		if now, err := stampOf(handle); err != nil || now != img.Stamps[i] {
			return false
		}
	}
	return true
}

// Close closes all the files.
func (img *Image) Close() error {
	err := img.File.Close()
	for _, handle := range img.handles {
		err = errors.Join(err, handle.Close())
	}
	return err
}
