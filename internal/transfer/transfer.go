// Package transfer copies overlays between stores, with the ancestors that they
// need, and lists them.
package transfer

import (
	"cmp"
	"context"
	"slices"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/progress"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

// Options say how an overlay is copied.
type Options struct {
	Remote remote.Options
	// Digest, if not empty, is the only digest that the overlay may have.
	Digest string
	// Parents are overlays that are, or descend from, ancestors that may not be beside the source.
	Parents []string
	// NoParents copies the overlay alone.
	NoParents bool
	// Publish is for a destination that others read. An ancestor that is there under
	// another name gets a lineage.Pointer.
	Publish bool
	// Force replaces what the destination holds. An overlay is kept under its digest.
	Force    bool
	Progress progress.Func
}

// Placed is an overlay at the destination.
type Placed struct {
	Location string `json:"location"`
	Digest   string `json:"digest"`
	Size     int64  `json:"size"`
	// Copied is false if it was there already.
	Copied bool `json:"copied"`
	// Resumed is how many of its bytes an interrupted copy had left.
	Resumed int64 `json:"resumed,omitempty"`
	// Kept is where the overlay that it replaced is now.
	Kept string `json:"kept,omitempty"`
}

func placedAt(location string, index *format.Index) Placed {
	return Placed{Location: remote.Redact(location), Digest: format.DigestString(index.Digest), Size: index.FileSize()}
}

// Result says what Copy did.
type Result struct {
	Placed
	// Ancestors has the oldest first.
	Ancestors []Placed `json:"ancestors"`
}

// job is one Copy.
type job struct {
	Options
	store storage.Store
}

// Check returns the error that a destination's address or credentials would cause in Copy.
func Check(ctx context.Context, to string, opts Options) error {
	_, err := storage.For(to, opts.Remote).Version(ctx, to)
	return about(to, err)
}

// Copy puts the overlay at from at the location to, or in it if that is a folder.
// The ancestors that cannot be found from there go first.
func Copy(ctx context.Context, from, to string, opts Options) (*Result, error) {
	source, err := openOverlay(ctx, from, opts.Digest, opts)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	if storage.IsFolder(to) {
		to = storage.Join(to, cmp.Or(storage.Name(from), source.ID()))
	}
	j := &job{opts, storage.For(to, opts.Remote)}
	// A refusal comes before any ancestor is carried.
	held, err := j.examine(ctx, to, source.Index.Digest)
	if err != nil {
		return nil, err
	}
	result := &Result{Ancestors: []Placed{}}
	if !opts.NoParents {
		ancestors, err := j.plan(ctx, from, to, source.Index.Parent)
		if err != nil {
			return nil, err
		}
		for _, ancestor := range slices.Backward(ancestors) {
			placed, err := j.carry(ctx, ancestor)
			if err != nil {
				return nil, err
			}
			result.Ancestors = append(result.Ancestors, placed)
		}
	}
	if result.Placed, err = j.place(ctx, source, to, held); err != nil {
		return nil, err
	}
	return result, nil
}
