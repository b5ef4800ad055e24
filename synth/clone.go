package synth

import (
	"context"
	"fmt"
	"path/filepath"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/remote"
)

// CloneOptions say how the source of a clone is read. Their fields are as in Options.
type CloneOptions struct {
	Digest string
	Remote remote.Options
}

// Cloned describes a new instance.
type Cloned struct {
	Instance string `json:"instance"`
	// Digest and Location are those of the overlay that it belongs to.
	Digest   string `json:"digest"`
	Location string `json:"location"`
}

// Clone makes a writable instance in dir, which must be empty or missing. Its
// source is the path or URL of an overlay, of which it reads only the map, or the
// folder of an instance, whose writes it copies as they are at one moment. It needs no base.
func Clone(ctx context.Context, source, dir string, opts CloneOptions) (*Cloned, error) {
	if instance.Is(source) {
		return cloneInstance(ctx, source, dir, opts.Digest)
	}
	overlay, err := fetch.Open(ctx, source, fetch.Options{Remote: opts.Remote, Digest: opts.Digest})
	if err != nil {
		return nil, err
	}
	overlay.Close()
	digest, location := overlay.Index.Digest, lasting(source)
	if err := instance.Create(dir, digest, location); err != nil {
		return nil, err
	}
	return &Cloned{Instance: dir, Digest: format.DigestString(digest), Location: location}, nil
}

func cloneInstance(ctx context.Context, source, dir, pinned string) (*Cloned, error) {
	still, err := instance.Still(ctx, source, source)
	if err != nil {
		return nil, err
	}
	defer still.Close()
	digest, location := still.Overlay()
	if err := format.CheckPin(pinned, digest); err != nil {
		return nil, fmt.Errorf("the overlay of the instance %s: %w", source, err)
	}
	if err := still.CopyTo(ctx, dir); err != nil {
		return nil, err
	}
	return &Cloned{Instance: dir, Digest: format.DigestString(digest), Location: location}, nil
}

// lasting returns a location as an instance keeps it: good from any folder, and with no secret.
func lasting(location string) string {
	if path, local := remote.Path(location); local {
		if absolute, err := filepath.Abs(path); err == nil {
			return absolute
		}
	}
	return remote.Redact(location)
}
