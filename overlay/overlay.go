// Package overlay describes overlay files. docs/format.md gives their every byte.
package overlay

import (
	"io"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/notes"
)

// ErrDamaged is in the chain of every error that an overlay's own bytes cause:
// a flipped bit, a truncation, a digest other than the one asked for.
var ErrDamaged = format.ErrDamaged

// Info is what an overlay says about itself. Sizes are in bytes, and digests
// are "sha256:" and 64 hex digits.
type Info struct {
	Version int `json:"version"`
	// Digest pins every byte of the overlay.
	Digest string `json:"digest"`
	Size   int64  `json:"size"`
	// HeadSize is the header and map, which a VM needs before it can start.
	HeadSize int64 `json:"head_size"`
	// NotesSize is what the Owners take. It is 0 if they were left out.
	NotesSize int64 `json:"notes_size"`
	// Features are what a reader must know beyond the version.
	Features []string `json:"features"`
	Segments int      `json:"segments"`
	// HotSize is the part of the segments that a profile put first.
	HotSize int64      `json:"hot_size"`
	Parent  *Parent    `json:"parent,omitempty"`
	Bases   []Identity `json:"bases"`
	Images  []Image    `json:"images"`
	// Sources is the sum over the images.
	Sources Sources `json:"sources"`
	// Copied and Delta are the parts of Sources.Stored that segments take from
	// elsewhere, as they are or with differences. They are 0 without notes.
	Copied int64 `json:"copied"`
	Delta  int64 `json:"delta"`
	// Owners are whose the stored bytes are, the costliest first.
	Owners []Owner `json:"-"`
}

// Parent is the overlay that produces another one's bases.
type Parent struct {
	Digest   string `json:"digest"`
	Location string `json:"location"`
}

// Identity names an image and pins its content. In an overlay with the feature
// "snapshot", the digest is of the image's changes and of its parent's digest.
type Identity struct {
	Name string `json:"name"`
	// Role is "disk", "memory" or "attachment".
	Role   string `json:"role"`
	Size   int64  `json:"size"`
	Digest string `json:"digest"`
}

// Image is an image that an overlay produces.
type Image struct {
	Identity
	Sources Sources `json:"sources"`
}

// Sources divides an image's bytes by where they come from.
type Sources struct {
	Zero      int64 `json:"zero"`
	Unchanged int64 `json:"unchanged"`
	// Dropped is what the guest had freed. It comes out as zeros.
	Dropped int64 `json:"dropped"`
	// Filled is chunks of one repeated byte.
	Filled int64 `json:"filled"`
	// FromBase is found at another offset or in another image of the base.
	FromBase int64 `json:"from_base"`
	// Repeated is found earlier in the launch VM.
	Repeated int64 `json:"repeated"`
	// Stored is carried in segments.
	Stored int64 `json:"stored"`
}

// Options change how an overlay is read.
type Options struct {
	// Digest, if not empty, is the only digest that the overlay may have.
	Digest string
}

// Read describes the overlay that r stands at the start of. It checks the
// header, the map and the notes, and seeks past the segments if r can seek.
func Read(r io.Reader, opts Options) (*Info, error) {
	index, described, err := notes.ReadOverlay(r, opts.Digest)
	if err != nil {
		return nil, err
	}
	info := &Info{
		Version: format.Version, Digest: format.DigestString(index.Digest), Features: index.Features.Names(),
		Size: index.FileSize(), HeadSize: index.HeadSize, NotesSize: index.Notes.Packed,
		Segments: len(index.Segments), Bases: []Identity{},
		Copied: described.Coding.Copied, Delta: described.Coding.Delta, Owners: ownersOf(described, index),
	}
	for _, segment := range index.Segments[:index.Hot] {
		info.HotSize += segment.Packed
	}
	if index.Parent != nil {
		info.Parent = &Parent{Digest: format.DigestString(index.Parent.Digest), Location: index.Parent.Location}
	}
	for _, base := range index.Bases {
		info.Bases = append(info.Bases, identityOf(base))
	}
	var sum [format.Kinds]int64
	for _, img := range index.Images {
		totals := img.Map.Totals()
		for kind := range sum {
			sum[kind] += totals[kind]
		}
		info.Images = append(info.Images, Image{Identity: identityOf(img.Identity), Sources: sourcesOf(totals)})
	}
	info.Sources = sourcesOf(sum)
	return info, nil
}

func identityOf(id format.Identity) Identity {
	return Identity{Name: id.Name, Role: id.Role.String(), Size: id.Size, Digest: format.DigestString(id.Digest)}
}

func sourcesOf(totals [format.Kinds]int64) Sources {
	return Sources{
		Zero: totals[format.Zero], Unchanged: totals[format.Unchanged], Dropped: totals[format.Dropped],
		Filled: totals[format.Fill], FromBase: totals[format.FromBase],
		Repeated: totals[format.Repeated], Stored: totals[format.Stored],
	}
}
