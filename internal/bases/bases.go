// Package bases opens the base images that an overlay needs and proves that
// they are the right ones.
package bases

import (
	"context"
	"errors"
	"fmt"
	"os"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/looks"
	"ovc.example/ovc/internal/progress"
)

// ErrWrong marks a base that is missing or is not the one recorded.
var ErrWrong = errors.New("wrong base")

// ErrMissing is the ErrWrong for a base that was neither given nor found.
var ErrMissing = fmt.Errorf("%w", ErrWrong)

// Found is synth.FoundBase.
type Found = struct {
	Content image.Image
	Paths   []string
	Close   func()
}

// Paths says where a base VM is.
type Paths struct {
	Disk, Memory string
	// DiskOptions say how Disk is opened.
	DiskOptions image.Options
	// MemoryFormat is that of Memory, or "" to go by its content.
	MemoryFormat string
	// Progress follows the unpacking of both.
	Progress progress.Func
	// Find, if not nil, is asked for a base that has no path.
	Find func(digest string) (Found, error)
}

// Set is open bases, in the order in which they were wanted.
type Set struct {
	// Cache, if not nil, keeps the summaries that spare Trust and Chunks a pass over a base.
	Cache *cache.Cache

	files []*image.File // nil for a base that was found
	found []Found       // all of them
	wants []format.Identity
	sums  *sumTable // set by Guard
}

// Open opens the wanted bases and checks their sizes. Paths that it does not
// need are ignored.
func Open(ctx context.Context, wants []format.Identity, paths Paths) (_ *Set, err error) {
	set := &Set{wants: wants}
	defer func() {
		if err != nil {
			set.Close()
		}
	}()
	for _, want := range wants {
		path, open := paths.Disk, paths.openDisk
		if want.Role == format.Memory {
			path, open = paths.Memory, paths.openMemory
		}
		if path == "" {
			found, err := find(want, paths.Find)
			if err != nil {
				return nil, err
			}
			set.files, set.found = append(set.files, nil), append(set.found, found)
			if found.Content.Size() != want.Size {
				return nil, wrong("the library's image", want, "it has another size")
			}
			continue
		}
		file, err := open(ctx, want)
		if err != nil {
			return nil, err
		}
		set.files = append(set.files, file)
		set.found = append(set.found, Found{Content: file, Paths: file.Paths(), Close: func() { _ = file.Close() }})
		if file.Size() != want.Size {
			return nil, wrong(path, want, fmt.Sprintf("it is %d bytes long, not %d%s", file.Size(), want.Size, misplaced(file, want)))
		}
	}
	return set, nil
}

func (p Paths) openDisk(ctx context.Context, _ format.Identity) (*image.File, error) {
	opts := p.DiskOptions
	if opts.Progress == nil {
		opts.Progress = p.Progress
	}
	return image.Open(ctx, p.Disk, opts)
}

func (p Paths) openMemory(ctx context.Context, want format.Identity) (*image.File, error) {
	file, err := image.OpenRAM(ctx, p.Memory, image.MemoryOptions{Format: p.MemoryFormat, Progress: p.Progress})
	if p.MemoryFormat != "" || err == nil && file.Size() == want.Size {
		return file, err
	}
	// A container that a parent overlay makes, or that was taken as raw, is wanted as it is.
	if info, statErr := os.Stat(p.Memory); statErr != nil || info.Size() != want.Size || ctx.Err() != nil {
		return file, err
	}
	if err == nil {
		_ = file.Close()
	}
	return image.Open(ctx, p.Memory, image.Options{Format: "raw"})
}

// misplaced adds to the reason why a file is the wrong base, if it looks like the other kind.
func misplaced(file *image.File, want format.Identity) string {
	switch {
	case want.Role == format.Disk && looks.LikeMemory(file):
		return ", and it looks like a guest's memory, so --base and --base-memory seem to be swapped"
	case want.Role == format.Memory && looks.LikeDisk(file):
		return ", and it looks like a disk, so --base and --base-memory seem to be swapped"
	}
	return ""
}

func flagFor(role format.Role) string {
	if role == format.Memory {
		return "--base-memory"
	}
	return "--base"
}

func find(want format.Identity, lookUp func(string) (Found, error)) (Found, error) {
	origin := ""
	if lookUp != nil {
		if found, err := lookUp(format.DigestString(want.Digest)); found.Content != nil || err != nil {
			return found, err
		}
		origin = ", and the library has no usable copy"
	}
	return Found{}, fmt.Errorf("%w: none was given for the base %s %s (%s)%s; name it with %s",
		ErrMissing, want.Role, want.Name, format.DigestString(want.Digest), origin, flagFor(want.Role))
}

func wrong(path string, want format.Identity, reason string) error {
	return fmt.Errorf("%w: %s is not the base %s %s that the overlay was compiled against: %s; give that image, unchanged, with %s",
		ErrWrong, path, want.Role, want.Name, reason, flagFor(want.Role))
}

// Close closes the bases.
func (s *Set) Close() {
	for _, base := range s.found {
		if base.Close != nil {
			base.Close()
		}
	}
	s.sums.close()
}

// Images returns the bases' content.
func (s *Set) Images() []image.Image {
	images := make([]image.Image, len(s.files))
	for i, base := range s.found {
		images[i] = base.Content
	}
	return images
}

// Paths lists every file that the bases are read from.
func (s *Set) Paths() (paths []string) {
	for _, base := range s.found {
		paths = append(paths, base.Paths...)
	}
	return paths
}

// Check reads every base that was given, and compares its digest with the recorded one.
func (s *Set) Check(ctx context.Context, threads int) error {
	for number, file := range s.files {
		if file == nil {
			continue
		}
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
		file := s.files[number]
		return wrong(file.Paths()[0], want, fmt.Sprintf("its digest is %s, not %s%s", format.DigestString(digest), format.DigestString(want.Digest), misplaced(file, want)))
	}
	return nil
}
