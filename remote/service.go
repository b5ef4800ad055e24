package remote

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"ovc.example/ovc/internal/oci"
	"ovc.example/ovc/internal/s3"
	"ovc.example/ovc/internal/web"
)

// service is a kind of web server with credentials and refusals of its own.
type service interface {
	// Do makes one attempt at a request, and returns a refusal as an error.
	Do(*http.Request) (*http.Response, error)
	Close()
}

func openService(ctx context.Context, location, file *url.URL, s service, opts web.Options) (Source, error) {
	c := &client{origin: file, service: s, transport: opts.Transport(), stallTimeout: opts.StallTimeout}
	return openWith(ctx, redactURL(location), c, opts)
}

func openObject(ctx context.Context, u *url.URL, opts web.Options) (Source, error) {
	bucket, key, err := s3.Open(u, opts)
	if err != nil {
		return nil, named(u, err)
	}
	if key == "" || strings.HasSuffix(key, "/") {
		bucket.Close()
		return nil, named(u, errors.New("this is a folder; name an object in it, as ovc ls shows them"))
	}
	return openService(ctx, u, bucket.URL(key), bucket, opts)
}

func openArtifact(ctx context.Context, u *url.URL, opts web.Options) (Source, error) {
	repository, err := oci.Open(ctx, u, opts)
	if err != nil {
		return nil, named(u, err)
	}
	blob, err := repository.Locate(ctx)
	if err != nil {
		repository.Close()
		return nil, named(u, err)
	}
	return openService(ctx, u, blob, repository, opts)
}
