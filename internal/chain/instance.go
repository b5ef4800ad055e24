package chain

import (
	"context"
	"fmt"
	"path/filepath"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/instance"
	"ovc.example/ovc/internal/lineage"
)

// FindOverlayOf returns the digest and location of the overlay that an instance
// belongs to. It looks where that was, and then beside the instance.
func FindOverlayOf(ctx context.Context, finder *lineage.Finder, instanceDir string) (format.Parent, error) {
	digest, recorded, err := instance.OverlayOf(instanceDir)
	if err != nil {
		return format.Parent{}, err
	}
	location, err := finder.Find(ctx, recorded, format.Parent{Digest: digest, Location: recorded})
	if err == nil {
		return format.Parent{Digest: digest, Location: location}, nil
	}
	if folder, absErr := filepath.Abs(instanceDir); absErr == nil {
		if location, err := finder.Find(ctx, folder, format.Parent{Digest: digest, Location: recorded}); err == nil {
			return format.Parent{Digest: digest, Location: location}, nil
		}
	}
	return format.Parent{Digest: digest, Location: recorded}, fmt.Errorf("the instance %s: %w", instanceDir, err)
}

// PushOverlayOf is Push for the overlay that an instance belongs to, and returns where that is now.
func (c *Chain) PushOverlayOf(instanceDir string, source fetch.Opener) (string, error) {
	overlay, err := FindOverlayOf(c.life, &c.finder, instanceDir)
	if err != nil && (source == nil || overlay.Location == "") { // A source may do without the origin.
		return "", err
	}
	if err := format.CheckPin(c.opts.Digest, overlay.Digest); err != nil {
		return "", fmt.Errorf("the overlay of the instance %s: %w", instanceDir, err)
	}
	return overlay.Location, c.Push(overlay.Location, format.DigestString(overlay.Digest), source)
}
