// Package bases opens the base images that an overlay needs and proves that
// they are the right ones.
package bases

import (
	"context"
	"errors"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
)

// ErrWrong marks a base that is missing or is not the one recorded.
var ErrWrong = errors.New("wrong base")

// Paths says where a base VM is.
type Paths struct {
	Disk, Memory string
	// DiskOptions say how Disk is opened.
	DiskOptions image.Options
}

// Set is the open bases of one overlay, in the order of its index.
type Set struct {
	Files []*image.File
	wants []format.Identity
	sums  *sumTable // set by Guard
}

// Open opens the bases that index needs and checks their sizes. Paths that it
// does not need are ignored.
func Open(index *format.Index, paths Paths) (_ *Set, err error) {
	set := &Set{wants: index.Bases}
	defer func() {
		if err != nil {
			set.Close()
		}
	}()
	for _, want := range index.Bases {
		path, opts := paths.Disk, paths.DiskOptions
		if want.Role == format.Memory {
			path, opts = paths.Memory, image.Options{}
		}
		if path == "" {
			return nil, missing(want, index.Parent)
		}
		file, err := image.Open(path, opts)
		if err != nil {
			return nil, err
		}
		set.Files = append(set.Files, file)
		if file.Size() != want.Size {
			return nil, wrong(path, want, fmt.Sprintf("it is %d bytes long, not %d", file.Size(), want.Size))
		}
	}
	return set, nil
}

func flagFor(role format.Role) string {
	if role == format.Memory {
		return "--base-memory"
	}
	return "--base"
}

func missing(want format.Identity, parent *format.Parent) error {
	origin := ""
	if parent != nil {
		origin = fmt.Sprintf(", which the overlay %s at %q produces", format.DigestString(parent.Digest), parent.Location)
	}
	return fmt.Errorf("%w: none was given for the base %s %s (%s)%s; name it with %s",
		ErrWrong, want.Role, want.Name, format.DigestString(want.Digest), origin, flagFor(want.Role))
}

func wrong(path string, want format.Identity, reason string) error {
	return fmt.Errorf("%w: %s is not the base %s %s that the overlay was compiled against: %s; give that image, unchanged, with %s",
		ErrWrong, path, want.Role, want.Name, reason, flagFor(want.Role))
}

// Close closes the bases.
func (s *Set) Close() {
	for _, file := range s.Files {
		_ = file.Close()
	}
	s.sums.close()
}

// Images returns the bases' content.
func (s *Set) Images() []image.Image {
	images := make([]image.Image, len(s.Files))
	for i, file := range s.Files {
		images[i] = file
	}
	return images
}

// Paths lists every file that the bases are read from.
func (s *Set) Paths() (paths []string) {
	for _, file := range s.Files {
		paths = append(paths, file.Paths()...)
	}
	return paths
}

// Check reads every base and compares its digest with the recorded one.
func (s *Set) Check(ctx context.Context, threads int) error {
	for number, file := range s.Files {
		digest, err := hashtree.Of(ctx, file, threads, nil)
		if err == nil {
			err = s.compare(number, digest)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Set) compare(number int, digest format.Digest) error {
	if want := s.wants[number]; digest != want.Digest {
		return wrong(s.Files[number].Paths()[0], want, fmt.Sprintf("its digest is %s, not %s", format.DigestString(digest), format.DigestString(want.Digest)))
	}
	return nil
}
