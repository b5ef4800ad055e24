// Package synth rebuilds a VM from an overlay and its base: as files, or as a
// Device that is usable while the overlay is still arriving.
package synth

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/bases"
	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/remote"
)

// ErrWrongBase is in the chain of the error for a base that is not given or is
// not the one that the overlay was compiled against.
var ErrWrongBase = bases.ErrWrong

// Options say where an overlay's base is and how to work.
type Options struct {
	// Base and BaseMemory are the base VM's disk and RAM. Each is needed only if
	// the overlay, or the oldest of its ancestors, was compiled with it. Base may also
	// be the path or URL of an overlay that makes them.
	Base, BaseMemory string
	// BaseOptions say how Base is opened.
	BaseOptions image.Options
	// BaseMemoryFormat is one of image.MemoryFormats. When empty, the content of BaseMemory decides.
	BaseMemoryFormat string
	// FindBase, if not nil, looks up a base that is not given, such as in a library.
	// It returns the zero value if it has no image with that digest.
	FindBase func(digest string) (FoundBase, error)
	// Location is the path or URL that an overlay given as a reader comes from. Its
	// parent is looked for there.
	Location string
	// Parents are the paths or URLs of ancestors that are not beside their children.
	Parents []string
	// Digest, if not empty, is the only digest that the overlay may have.
	Digest string
	// Remote says how a URL is fetched.
	Remote remote.Options
	// CacheDir keeps what comes from a network for later runs, in CacheSize bytes
	// or else 4 GiB. Without it, nothing is kept.
	CacheDir  string
	CacheSize int64
	// Force lets Write replace existing files, other than its inputs.
	Force bool
	// Threads is the number of threads, or 0 for one a core.
	Threads int
	// Progress, if not nil, is told how many of a stage's bytes are done. Calls do not overlap.
	Progress func(stage string, done, total int64)
}

// FoundBase is a base that its finder vouches for, so that it is not hashed again.
type FoundBase = struct {
	// Content gives the bytes that have the digest, or an error.
	Content image.Image
	// Paths are the files that it reads, which no output may replace.
	Paths []string
	Close func()
}

// Result says what was written or verified.
type Result struct {
	// Digest is the overlay's.
	Digest string `json:"digest"`
	// Rebuilt says that the images were rebuilt and have their recorded digests.
	// It is false only when Verify had no base to rebuild them from.
	Rebuilt bool     `json:"rebuilt"`
	Images  []Output `json:"images"`
}

// Output is one image of an overlay.
type Output struct {
	Name string `json:"name"`
	// Path is where Write put it.
	Path   string `json:"path,omitempty"`
	Size   int64  `json:"size"`
	Digest string `json:"digest"`
	// Format is "qcow2", or empty for the image as it is.
	Format string `json:"format,omitempty"`
	// Backing is the name by which a qcow2 refers to its backing file.
	Backing string `json:"backing,omitempty"`
	// Padding is the number of zeros that fill the last sector of a qcow2. Size and Digest leave them out.
	Padding int64 `json:"padding,omitempty"`
}

func resultOf(index *format.Index) *Result {
	result := &Result{Digest: format.DigestString(index.Digest), Rebuilt: true}
	for _, img := range index.Images {
		result.Images = append(result.Images, Output{Name: img.Name, Size: img.Size, Digest: format.DigestString(img.Digest)})
	}
	return result
}

// setDigests is for a snapshot, whose index does not have the digests of its images' content.
func (r *Result) setDigests(ctx context.Context, views []store.View, threads int) error {
	for i, view := range views {
		digest, err := hashtree.Of(ctx, view, threads, nil)
		if err != nil {
			return err
		}
		r.Images[i].Digest = format.DigestString(digest)
	}
	return nil
}

// whileCheckingBases runs work while the bases are being hashed. A wrong base
// makes good segments look damaged, so it is the error that counts.
func whileCheckingBases(ctx context.Context, below *chain.Chain, work func(context.Context) error) error {
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return below.Check(running) })
	var damage error
	group.Go(func() error {
		err := work(running)
		if errors.Is(err, format.ErrDamaged) {
			damage, err = err, nil
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return damage
}
