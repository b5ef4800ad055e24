// Package plan holds what the compiler's steps hand to each other.
package plan

import (
	"context"
	"fmt"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/format"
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

	// The rest is for launch images only.

	// Base is the index of this image's counterpart among the bases, or format.NoBase.
	Base int
	// Free is what the guest is proven not to need.
	Free ranges.Set
	// Describe says what is in the wanted ranges, as far as is known. It may be nil.
	Describe func(ctx context.Context, wanted ranges.Set) []Label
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
}

// Plan says where every byte of the launch VM comes from. Its store is in the
// order in which the bytes were found; emit gives it its final order.
type Plan struct {
	Bases  []format.Identity
	Images []format.Image
	Parent *format.Parent
	Store  io.ReaderAt
	// Pieces cover the store once, in its order.
	Pieces []Piece
	Owners []Owner
	// Matcher knows the bases' content.
	Matcher *match.Bases
	// Checksums tell whether an input changed: first the bases', then the launch's.
	Checksums []uint64
}

// Piece is a stretch of the store that has one owner and one place in an image.
type Piece struct {
	From, Len int64
	At        int64 // in the image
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
