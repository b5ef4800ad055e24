package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/opencontainers/go-digest"
	spec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry/remote/auth"

	"ovc.example/ovc/internal/oci"
	"ovc.example/ovc/internal/web"
)

// leastSettling is the shortest time for which a new tag is watched.
const leastSettling = 250 * time.Millisecond

// registry is an OCI registry. A repository is a folder, and its tags are the names.
type registry struct{ opts web.Options }

// repository is an open one. The tag of its URL is the one that is written.
type repository struct {
	*oci.Repository
	opts web.Options
}

func (r registry) open(ctx context.Context, location string) (repository, error) {
	u, err := parseURL(location)
	if err != nil {
		return repository{}, err
	}
	opened, err := oci.Open(ctx, u, r.opts)
	return repository{opened, r.opts}, err
}

// openToWrite returns a context whose tokens allow pushing.
func (r registry) openToWrite(ctx context.Context, location string) (context.Context, repository, error) {
	repo, err := r.open(ctx, location)
	if err != nil {
		return nil, repo, err
	}
	if _, err := repo.Reference.Digest(); err == nil {
		repo.Close()
		return nil, repo, errors.New("a digest cannot be written to; name a tag")
	}
	return auth.AppendRepositoryScope(ctx, repo.Reference, auth.ActionPull, auth.ActionPush), repo, nil
}

func (r registry) List(ctx context.Context, folder string, limit int) (entries []Entry, err error) {
	repo, err := r.open(ctx, folder)
	if err != nil {
		return nil, err
	}
	defer repo.Close()
	name, _ := splitReference(folder)
	err = r.opts.Reach(ctx, func() error {
		entries = nil
		return repo.Tags(ctx, "", func(tags []string) error {
			for _, tag := range tags {
				if len(entries) == limit {
					return ErrTooMany
				}
				entries = append(entries, Entry{Name: tag, Location: name + ":" + tag})
			}
			if len(tags) == 0 { // Empty pages could go on for ever.
				return fs.SkipAll
			}
			return nil
		})
	})
	if errors.Is(err, fs.SkipAll) {
		err = nil
	}
	return entries, err
}

func (r registry) Version(ctx context.Context, location string) (Version, error) {
	ctx, repo, err := r.openToWrite(ctx, location)
	if err != nil {
		return Absent, err
	}
	defer repo.Close()
	return repo.version(ctx, repo.Reference.ReferenceOrDefault())
}

// version is the digest of the manifest.
func (r repository) version(ctx context.Context, tag string) (Version, error) {
	var manifest spec.Descriptor
	err := r.opts.Reach(ctx, func() (err error) {
		manifest, err = r.Resolve(ctx, tag)
		return err
	})
	if errors.Is(err, errdef.ErrNotFound) {
		return Absent, nil
	}
	return Version(manifest.Digest), err
}

// Put gives the content its digest tag first, so it is kept whoever wins the name.
func (r registry) Put(ctx context.Context, location string, old Version, c Content) error {
	ctx, repo, err := r.openToWrite(ctx, location)
	if err != nil {
		return err
	}
	defer repo.Close()
	// A registry must be told the hash of a blob, and checks it.
	layer := spec.Descriptor{MediaType: oci.MediaType, Size: c.Size(), Annotations: map[string]string{spec.AnnotationTitle: c.ID()}}
	whole := c.From(ctx, 0)
	defer whole.Close()
	if layer.Digest, err = digest.FromReader(whole); err != nil {
		return err
	}
	manifest, err := oci.NewManifest(layer)
	if err != nil {
		return err
	}
	if err := repo.pushBlob(ctx, layer, func() io.ReadCloser { return c.From(ctx, 0) }); err != nil {
		return err
	}
	empty := spec.DescriptorEmptyJSON
	if err := repo.pushBlob(ctx, empty, func() io.ReadCloser { return io.NopCloser(bytes.NewReader(empty.Data)) }); err != nil {
		return err
	}
	descriptor := content.NewDescriptorFromBytes(spec.MediaTypeImageManifest, manifest)
	if err := repo.tag(ctx, tagOf(c.ID()), descriptor, manifest); err != nil || repo.Reference.Reference == tagOf(c.ID()) {
		return err
	}
	return repo.moveTag(ctx, old, descriptor, manifest)
}

func (r repository) tag(ctx context.Context, tag string, descriptor spec.Descriptor, manifest []byte) error {
	return r.opts.Retry(ctx, func() error { return r.PushReference(ctx, descriptor, bytes.NewReader(manifest), tag) })
}

// moveTag stands in for the conditional write that registries lack. It looks, writes,
// waits until a rival who looked just as early should have written too, and looks
// again. Of such rivals only the last succeeds.
func (r repository) moveTag(ctx context.Context, old Version, descriptor spec.Descriptor, manifest []byte) error {
	tag, start := r.Reference.ReferenceOrDefault(), time.Now()
	expect := func(version Version) error {
		now, err := r.version(ctx, tag)
		if err == nil && now != version {
			return ErrConflict
		}
		return err
	}
	if err := expect(old); err != nil {
		return err
	}
	if err := r.tag(ctx, tag, descriptor, manifest); err != nil {
		return err
	}
	if err := pause(ctx, max(leastSettling, 2*time.Since(start))); err != nil {
		return err
	}
	err := expect(Version(descriptor.Digest))
	if errors.Is(err, ErrConflict) {
		return ErrOvertaken
	}
	return err
}

func (r registry) Copy(ctx context.Context, from string, version Version, to string) error {
	ctx, repo, err := r.openToWrite(ctx, to)
	if err != nil {
		return err
	}
	defer repo.Close()
	_, reference := splitReference(from)
	var descriptor spec.Descriptor
	var manifest []byte
	if err := r.opts.Retry(ctx, func() (err error) {
		descriptor, manifest, err = repo.Manifest(ctx, cmp.Or(reference, "latest"))
		return err
	}); err != nil {
		return err
	}
	if Version(descriptor.Digest) != version {
		return ErrConflict
	}
	return repo.moveTag(ctx, Absent, descriptor, manifest)
}
