package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	spec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/errdef"

	"ovc.example/ovc/internal/format"
)

// pushBlob makes sure that the repository has a blob, intact. A registry checks a
// blob when it arrives and never again, so one that is there already is read back.
func (r repository) pushBlob(ctx context.Context, blob spec.Descriptor, open func() io.ReadCloser) error {
	return r.opts.Retry(ctx, func() error {
		err := r.checkBlob(ctx, blob)
		damaged := errors.Is(err, format.ErrDamaged)
		if !damaged && !errors.Is(err, errdef.ErrNotFound) && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		body := open()
		defer body.Close()
		if err := r.Blobs().Push(ctx, blob, body); err != nil || !damaged {
			return err
		}
		return r.checkBlob(ctx, blob) // Some accept the upload and keep what they had.
	})
}

func (r repository) checkBlob(ctx context.Context, blob spec.Descriptor) error {
	there, err := r.Blobs().Resolve(ctx, blob.Digest.String())
	if err != nil {
		return err
	}
	if there.Size == blob.Size {
		body, err := r.Blobs().Fetch(ctx, blob)
		if err != nil {
			return err
		}
		defer body.Close()
		if found, err := blob.Digest.Algorithm().FromReader(io.LimitReader(body, blob.Size)); err != nil || found == blob.Digest {
			return err
		}
	}
	return fmt.Errorf("%w: the registry has wrong bytes for the blob %s, and keeps them when it is sent the right ones; "+
		"delete the blob from the registry's storage and push again", format.ErrDamaged, blob.Digest)
}
