// Package corpus is the image library: a folder that indexes the blocks of disk
// and memory images, which stay where they are. docs/library.md describes it.
//
// Every change is all or nothing. Changes take turns, and readers see the last
// one that was completed.
package corpus

import (
	"context"
	"errors"
	"strings"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/watched"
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
	// OK is an image whose files show no change.
	OK State = "ok"
	// Changed is an image whose files were touched, though its content may be the same.
	Changed State = "changed"
	// Missing is an image of which a file is gone.
	Missing State = "missing"
	// Unchecked is a device, or a file on Windows: only its content can tell.
	Unchecked State = "unchecked"
)

// Image describes an image of a library. Data is counted in whole blocks.
type Image struct {
	Name string `json:"name"`
	// Path is absolute.
	Path string `json:"path"`
	// Format is what the file is read as, in the spelling of image.Options.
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
	Owned int64 `json:"owned_bytes"`
	// MapSize is what its block map takes in the library.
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
