package inspect

import (
	"context"
	"errors"
	"io"

	"ovc.example/ovc/internal/chain"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/lineage"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/remote"
)

// Ancestor is an overlay that another descends from.
type Ancestor struct {
	Digest string `json:"digest"`
	// Location is where it was found, or if it is Missing, where it was recorded to be.
	Location string `json:"location"`
	Size     int64  `json:"size"`
	Missing  bool   `json:"missing"`
}

// Writes counts the bytes that an instance has changed and flushed.
type Writes struct {
	Written int64 `json:"written"`
	Zeroed  int64 `json:"zeroed"`
}

// Overlay describes the overlay that r reads from a location. Its ancestors may also be at the named places.
func Overlay(ctx context.Context, r io.Reader, location string, named []string, opts overlay.Options) (*Result, error) {
	info, err := overlay.Read(r, opts)
	result := &Result{Type: "overlay", Overlay: info}
	if err != nil || info.Parent == nil {
		return result, err
	}
	digest, err := format.ParsePin(info.Parent.Digest)
	if err != nil {
		return nil, err
	}
	return result, result.trace(ctx, location, format.Parent{Digest: *digest, Location: info.Parent.Location}, named)
}

// Instance describes the instance in dir.
func Instance(ctx context.Context, dir string, named []string) (*Result, error) {
	found, err := chain.FindOverlayOf(ctx, &lineage.Finder{Named: named}, dir)
	if found.Location == "" && err != nil {
		return nil, err
	}
	result := &Result{Type: "instance", Instance: &Writes{}}
	if result.Instance.Written, result.Instance.Zeroed, err = instance.Flushed(dir); err != nil {
		return nil, err
	}
	return result, result.trace(ctx, found.Location, found, named)
}

func (r *Result) trace(ctx context.Context, child string, parent format.Parent, named []string) error {
	finder := lineage.Finder{Named: named}
	err := finder.Walk(ctx, child, &parent, func(link lineage.Link) error {
		r.Lineage = append(r.Lineage, Ancestor{Digest: format.DigestString(link.Index.Digest), Location: remote.Redact(link.Location), Size: link.Index.FileSize()})
		return nil
	})
	if missing, ok := errors.AsType[*lineage.MissingError](err); ok {
		r.Lineage = append(r.Lineage, Ancestor{Digest: format.DigestString(missing.Parent.Digest), Location: missing.Parent.Location, Missing: true})
		return nil
	}
	return err
}
