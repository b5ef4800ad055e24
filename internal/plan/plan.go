// Package plan holds what the compiler's steps hand to each other.
package plan

import (
	"context"
	"fmt"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/match"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/ranges"
)

// Input is an image of the base VM or of the launch VM.
type Input struct {
	Role    format.Role
	Name    string
	Path    string // for errors
	Content image.Image
	// ChunkStarts are the sorted offsets at which the grid of chunks starts anew.
	ChunkStarts []int64
	// Locate is set for a base that is a memory container. It finds a page of the RAM there.
	Locate func(ram int64) (at int64, found bool)

	// The rest is for launch images only.

	// Base is the index of this image's counterpart among the bases, or format.NoBase.
	Base int
	// Free is what the guest is proven not to need.
	Free ranges.Set
	// Describe says what is in the wanted ranges, as far as is known. It may be nil.
	Describe func(ctx context.Context, wanted ranges.Set) []Label
	// Container, if not nil, is the file that the overlay makes. Content is then its unfolding.
	Container *Container
}

// Changed returns the error for an input that did not stay as it was.
func (in Input) Changed() error {
	return fmt.Errorf("%s changed while it was being compiled; suspend the VM or compile a copy", in.Path)
}

// Label says whose a range of an image is. Labels are sorted and do not overlap.
type Label struct {
	image.Range
	Owner Owner
	// Position orders the ranges of one owner. It counts bytes.
	Position int64
}

// Owner is a file, or a set of pages with one purpose.
type Owner struct {
	notes.Owner
	// ID tells apart owners that have one name.
	ID uint64
}

// Job is what there is to analyze.
type Job struct {
	Bases, Launch []Input
	Threads       int
	Progress      progress.Func
	// Writes, if not nil, makes the plan that of a snapshot.
	Writes *Writes
}

// Writes are all that sets launch images apart from their own bases, which come
// first among the bases. The others may be referred to.
type Writes struct {
	// Identities are those of the bases, which are not read whole.
	Identities []format.Identity
	// Changes are those of each launch image, in order.
	Changes [][]instance.Change
	// Compare says whether a range of a launch image's own base may be read, and
	// whether segments may also depend on it.
	Compare func(launch int, start, end int64) (readable, lasting bool)
	// Chunks gives the chunks of the bases whose xxhash is wanted, as far as they are known.
	Chunks func(ctx context.Context, wanted func(hash uint64) bool, visit func(base int, off int64, hash uint64)) error
}

// Bytes is how much was written, other than zeroed.
func (w *Writes) Bytes() (total int64) {
	for _, changes := range w.Changes {
		for _, c := range changes {
			if !c.Zero {
				total += c.End - c.Start
			}
		}
	}
	return total
}

// Plan says where every byte of the launch VM comes from. Its store is in the
// order in which the bytes were found; emit gives it its final order.
type Plan struct {
	Bases  []format.Identity
	Images []format.Image
	Parent *format.Parent
	// Features are those that the plan needs, whatever the codec.
	Features format.Features
	// Unrelated is, for each image, where no segment may depend on the bytes that it replaced. It may be nil.
	Unrelated []ranges.Set
	Store     io.ReaderAt
	// Pieces cover the store once, in its order.
	Pieces []Piece
	Owners []Owner
	// Matcher knows the bases' content.
	Matcher *match.Bases
	// Checksums tell whether an input changed: first the bases', then the launch's.
	Checksums []uint64
	// Locators has each base's Input.Locate, and Uses what it is good for. Both may be nil.
	Locators []func(ram int64) (at int64, found bool)
	Uses     []Use
}

// Use counts a base's bytes, other than chunks of one repeated byte.
type Use struct {
	Data int64
	// Shared is what the launch VM takes from it. Emitting adds what the segments take.
	Shared int64
}

// Piece is a stretch of the store that has one owner and one place in an image.
type Piece struct {
	From, Len int64
	At        int64 // in the image, or in the unfolding of a container
	Position  int64 // in the owner
	Image     int32
	Owner     int32
}

// Clip returns the part of p that holds the store's bytes from start to end.
func (p Piece) Clip(start, end int64) Piece {
	skip := max(start-p.From, 0)
	p.From, p.At, p.Position = p.From+skip, p.At+skip, p.Position+skip
	p.Len = min(p.Len-skip, end-p.From)
	return p
}

// Settings say how a plan is written.
type Settings struct {
	Best    bool
	NoNotes bool
	// Hot is what a guest reads first, in that order.
	Hot      []Touch
	Threads  int
	Progress progress.Func
}

// Touch is a range of a launch image.
type Touch struct {
	Image int
	image.Range
}
