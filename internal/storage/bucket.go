package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/s3"
	"ovc.example/ovc/internal/web"
)

const (
	// maxAnswerSize is ten times a page of the longest keys.
	maxAnswerSize = 16 << 20
	// maxEmptyPages bounds a listing. A real one has such pages where many keys were deleted.
	maxEmptyPages = 1000
)

var errEmptyPages = fmt.Errorf("the server's listing has more than %d empty pages; name one overlay", maxEmptyPages)

// bucket is S3.
type bucket struct {
	opts     web.Options
	partSize int64
}

// object is a key, and a client for its bucket. Minio writes the requests and
// reads the answers; package s3 addresses and signs them, as it does for reads.
type object struct {
	*s3.Bucket
	key  string
	api  *minio.Core
	opts web.Options
	// admit, if not nil, can refuse a request that minio wants to make.
	admit func() error
}

func (b bucket) open(location string) (*object, error) {
	u, err := parseURL(location)
	if err != nil {
		return nil, err
	}
	o := &object{opts: b.opts}
	if o.Bucket, o.key, err = s3.Open(u, b.opts); err != nil {
		return nil, err
	}
	o.api, err = minio.NewCore("s3.invalid", &minio.Options{
		Transport: o, Creds: credentials.NewStatic("", "", "", credentials.SignatureAnonymous),
		Region: "any", BucketLookup: minio.BucketLookupPath, MaxRetries: 1,
	})
	return o, err
}

// failureKey is that of a *error in a request's context. Minio rewrites the errors of a transport.
type failureKey struct{}

func (o *object) RoundTrip(req *http.Request) (resp *http.Response, err error) {
	if o.admit != nil {
		err = o.admit()
	}
	if err == nil {
		resp, err = o.Do(req)
	}
	if err != nil {
		*req.Context().Value(failureKey{}).(*error) = err
		return nil, context.Canceled // After this one, minio does not pause.
	}
	resp.Body = http.MaxBytesReader(nil, resp.Body, maxAnswerSize)
	return resp, nil
}

// errLateFailure is for an answer that began as a success, as those to slow requests do.
var errLateFailure = web.Transient(errors.New("the server failed, or answered with something that is not S3"))

// call makes a request through minio, as often as it takes.
func (o *object) call(ctx context.Context, request func(context.Context) error) error {
	return o.opts.Reach(ctx, func() error {
		var failure error
		err := request(context.WithValue(ctx, failureKey{}, &failure))
		if _, transient := web.IsTransient(err); err != nil && !transient && !errors.Is(err, ErrConflict) && !errors.Is(err, ErrTooMany) {
			err = errLateFailure
		}
		if errors.Is(failure, s3.ErrCondition) {
			return ErrConflict
		}
		return cmp.Or(failure, err)
	})
}

func (b bucket) List(ctx context.Context, folder string, limit int) (entries []Entry, err error) {
	o, err := b.open(Join(folder, ""))
	if err != nil {
		return nil, err
	}
	defer o.Close()
	err = o.call(ctx, func(ctx context.Context) error {
		entries = nil
		seen, seenBefore, emptyPages := 0, -1, 0
		o.admit = func() error { // Minio tells of names, and not of pages.
			if seen == seenBefore {
				emptyPages++
			}
			if seenBefore = seen; emptyPages > maxEmptyPages {
				return errEmptyPages
			}
			return nil
		}
		for item := range o.api.ListObjectsIter(ctx, o.Name, minio.ListObjectsOptions{Prefix: o.key}) {
			if item.Err != nil {
				return item.Err
			}
			if seen++; seen > limit {
				return ErrTooMany
			}
			if name, ok := strings.CutPrefix(item.Key, o.key); ok && (listed(name) || strings.HasSuffix(name, "/")) {
				entries = append(entries, Entry{Name: name, Location: Join(folder, name), Size: item.Size})
			}
		}
		return ctx.Err()
	})
	return entries, err
}

func (b bucket) Version(ctx context.Context, location string) (version Version, err error) {
	o, err := b.open(location)
	if err != nil {
		return Absent, err
	}
	defer o.Close()
	err = o.opts.Reach(ctx, func() (err error) {
		version, err = o.version(ctx)
		return err
	})
	return version, err
}

// version is the ETag. It takes a GET to learn why there is none.
func (o *object) version(ctx context.Context) (Version, error) {
	req := &http.Request{Method: http.MethodGet, URL: o.URL(o.key), Header: http.Header{"Range": {"bytes=0-0"}}}
	resp, err := o.Do(req.WithContext(ctx))
	if err == nil && resp.StatusCode == http.StatusRequestedRangeNotSatisfiable { // The object is empty.
		_ = resp.Body.Close()
		req.Header.Del("Range")
		resp, err = o.Do(req.WithContext(ctx))
	}
	switch {
	case errors.Is(err, s3.ErrNoBucket) || errors.Is(err, web.ErrCredentials):
		return Absent, err
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission):
		return Absent, nil // Who may not list is refused a missing key. The write's condition settles it.
	case err != nil:
		return Absent, err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, 2) // A failure costs only the connection.
	if etag := strings.Trim(resp.Header.Get("ETag"), `"`); etag != "" {
		return Version(etag), nil
	}
	return Absent, errors.New("the server gives no ETag, so it is not S3; check $AWS_ENDPOINT_URL")
}
