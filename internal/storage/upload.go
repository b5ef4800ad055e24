package storage

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"ovc.example/ovc/internal/oci"
	"ovc.example/ovc/internal/s3"
)

const (
	partSize     = 16 << 20
	maxParts     = 10000
	partsAtOnce  = 4
	abortTimeout = 10 * time.Second
)

func (b bucket) Put(ctx context.Context, location string, old Version, content Content) error {
	o, err := b.open(location)
	if err != nil {
		return err
	}
	defer o.Close()
	body := content.From(ctx, 0)
	defer body.Close()
	read := func(size int64) (data []byte, sum string, err error) {
		// The size is the source's word, so a part larger than usual gets its room as it arrives.
		part := bytes.NewBuffer(make([]byte, 0, min(size, b.partSize)+bytes.MinRead))
		_, err = io.CopyN(part, body, size)
		digest := md5.Sum(part.Bytes())
		return part.Bytes(), base64.StdEncoding.EncodeToString(digest[:]), err
	}
	if content.Size() <= b.partSize {
		data, sum, err := read(content.Size())
		if err != nil {
			return err
		}
		return o.publish(ctx, old, func(ctx context.Context, opts minio.PutObjectOptions) error {
			_, err := o.api.PutObject(ctx, o.Name, o.key, bytes.NewReader(data), content.Size(), sum, "", opts)
			return err
		})
	}
	return o.inParts(ctx, old, content.Size(), b.partSize, func(upload string, number int, _, size int64) (partSender, error) {
		data, sum, err := read(size)
		return func(ctx context.Context) (string, error) {
			part, err := o.api.PutObjectPart(ctx, o.Name, o.key, upload, number, bytes.NewReader(data), size, minio.PutObjectPartOptions{Md5Base64: sum})
			return part.ETag, err
		}, err
	})
}

// Copy goes by parts, since a plain copy ends at 5 GiB and not every server makes it conditional.
func (b bucket) Copy(ctx context.Context, from string, version Version, to string) error {
	source, err := b.open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	o, err := b.open(to)
	if err != nil {
		return err
	}
	defer o.Close()
	var info minio.ObjectInfo
	if err := o.call(ctx, func(ctx context.Context) (err error) {
		info, err = o.api.StatObject(ctx, source.Name, source.key, minio.StatObjectOptions{})
		return err
	}); err != nil {
		return err
	}
	if Version(info.ETag) != version {
		return ErrConflict
	}
	unchanged := map[string]string{"X-Amz-Copy-Source-If-Match": `"` + string(version) + `"`}
	return o.inParts(ctx, Absent, info.Size, b.partSize, func(upload string, number int, off, size int64) (partSender, error) {
		return func(ctx context.Context) (string, error) {
			part, err := o.api.CopyObjectPart(ctx, source.Name, source.key, o.Name, o.key, upload, number, off, size, unchanged)
			return part.ETag, err
		}, nil
	})
}

// publish makes the request that changes the object, on the condition that it has the version old.
func (o *object) publish(ctx context.Context, old Version, request func(context.Context, minio.PutObjectOptions) error) error {
	opts := minio.PutObjectOptions{ContentType: oci.MediaType}
	if old == Absent {
		opts.SetMatchETagExcept("*")
	} else {
		opts.SetMatchETag(string(old))
	}
	first := true
	err := o.call(ctx, func(ctx context.Context) error {
		// A server that refuses the condition may hang up on the upload before its answer is read.
		if !first {
			if now, err := o.version(ctx); err == nil && now != old {
				return ErrConflict
			}
		}
		first = false
		return request(ctx, opts)
	})
	if old != Absent && errors.Is(err, fs.ErrNotExist) && !errors.Is(err, s3.ErrNoBucket) {
		return ErrConflict
	}
	return err
}

// partSender makes one attempt to send a part, and returns its ETag.
type partSender func(context.Context) (string, error)

// inParts makes a multipart upload. It prepares the parts in order, and sends several at once.
//
// Minio's own would drop the condition, which belongs on the last request.
func (o *object) inParts(ctx context.Context, old Version, size, partSize int64, prepare func(upload string, number int, off, size int64) (partSender, error)) (err error) {
	var upload string
	if err := o.call(ctx, func(ctx context.Context) (err error) {
		upload, err = o.api.NewMultipartUpload(ctx, o.Name, o.key, minio.PutObjectOptions{ContentType: oci.MediaType})
		return err
	}); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
			defer cancel()
			// The parts are invisible if this fails, and a lifecycle rule can remove them.
			_ = o.call(ctx, func(ctx context.Context) error { return o.api.AbortMultipartUpload(ctx, o.Name, o.key, upload) })
		}
	}()
	partSize = max(partSize, size/maxParts+1)
	parts := make([]minio.CompletePart, (size-1)/partSize+1)
	group, sending := errgroup.WithContext(ctx)
	group.SetLimit(partsAtOnce)
	for i := 0; i < len(parts) && sending.Err() == nil; i++ {
		off := int64(i) * partSize
		send, err := prepare(upload, i+1, off, min(partSize, size-off))
		if err != nil {
			_ = group.Wait() // The first failure says more.
			return err
		}
		parts[i].PartNumber = i + 1
		group.Go(func() error {
			return o.call(sending, func(ctx context.Context) (err error) {
				if parts[i].ETag, err = send(ctx); err == nil && parts[i].ETag == "" {
					return errLateFailure
				}
				return err
			})
		})
	}
	if err := errors.Join(group.Wait(), context.Cause(ctx)); err != nil {
		return err
	}
	return o.publish(ctx, old, func(ctx context.Context, opts minio.PutObjectOptions) error {
		_, err := o.api.CompleteMultipartUpload(ctx, o.Name, o.key, upload, parts, opts)
		return err
	})
}
