package oci

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"

	"github.com/opencontainers/image-spec/specs-go"
	spec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
)

const (
	// MediaType is that of an overlay's artifact and of its one layer.
	MediaType = "application/vnd.ovc.overlay.v1"

	maxManifestSize = 256 << 10
)

// ErrOtherArtifact is the error for a manifest that cannot be an overlay's.
var ErrOtherArtifact = errors.New("this is not an overlay but a container image or another artifact; overlays get there by ovc push")

// NewManifest returns the manifest of an overlay. It has no date, so the same
// overlay has the same manifest wherever and whenever it is pushed.
func NewManifest(layer spec.Descriptor) ([]byte, error) {
	return json.Marshal(spec.Manifest{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: spec.MediaTypeImageManifest,
		ArtifactType: MediaType, Config: spec.DescriptorEmptyJSON, Layers: []spec.Descriptor{layer},
	})
}

// layerOf accepts any artifact of one layer, since other tools push overlays too.
func layerOf(manifest []byte) (spec.Descriptor, error) {
	var m spec.Manifest
	if json.Unmarshal(manifest, &m) != nil || len(m.Layers) != 1 || m.Layers[0].Digest.Validate() != nil {
		return spec.Descriptor{}, ErrOtherArtifact
	}
	return m.Layers[0], nil
}

// Manifest makes one attempt to fetch a manifest, and checks it against its digest.
func (r *Repository) Manifest(ctx context.Context, reference string) (spec.Descriptor, []byte, error) {
	descriptor, body, err := r.FetchReference(ctx, reference)
	if err != nil {
		return descriptor, nil, err
	}
	defer body.Close()
	if descriptor.Size > maxManifestSize {
		return descriptor, nil, fmt.Errorf("its manifest has more than %d bytes: %w", maxManifestSize, ErrOtherArtifact)
	}
	manifest, err := content.ReadAll(body, descriptor)
	return descriptor, manifest, err
}

// Locate returns the URL of the blob that is the overlay at the repository's Reference.
func (r *Repository) Locate(ctx context.Context) (*url.URL, error) {
	var manifest []byte
	err := r.opts.Reach(ctx, func() (err error) {
		_, manifest, err = r.Manifest(ctx, r.Reference.ReferenceOrDefault())
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		// Many registries tell a missing repository from a missing tag only here.
		if cause := r.Tags(ctx, "", func([]string) error { return fs.ErrExist }); errors.Is(cause, errNoRepository) {
			err = cause
		}
	}
	if err != nil {
		return nil, err
	}
	layer, err := layerOf(manifest)
	if err != nil {
		return nil, err
	}
	return r.address("/v2/" + r.Reference.Repository + "/blobs/" + layer.Digest.String()), nil
}
