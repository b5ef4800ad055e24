package oci

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"

	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"ovc.example/ovc/internal/web"
)

const (
	maxRefusalSize = 64 << 10
	helperTimeout  = time.Minute
)

// errNoRepository is the fs.ErrNotExist of a whole repository.
var errNoRepository = fmt.Errorf("%w", fs.ErrNotExist)

// tokens has a cache for each folder of Docker's, so that a chain of overlays signs in once.
var tokens sync.Map

func currentTokens() auth.Cache {
	home, _ := os.UserHomeDir() // Without one there are no files to tell apart.
	cache, _ := tokens.LoadOrStore([2]string{os.Getenv("DOCKER_CONFIG"), home}, auth.NewCache())
	return cache.(auth.Cache)
}

// dockerCredential reads the file each time, so a server that runs for days sees a new login.
func dockerCredential(ctx context.Context, host string) (auth.Credential, error) {
	if _, err := os.UserHomeDir(); err != nil && os.Getenv("DOCKER_CONFIG") == "" {
		return auth.EmptyCredential, nil
	}
	// These errors would quote the file or a helper's output.
	store, err := credentials.NewStoreFromDocker(credentials.StoreOptions{})
	if errors.Is(err, syscall.ENOTDIR) { // A home may be /dev/null.
		return auth.EmptyCredential, nil
	}
	if err != nil {
		return auth.EmptyCredential, fmt.Errorf("%w: Docker's config.json cannot be read; mend it, or point $DOCKER_CONFIG at another folder", web.ErrCredentials)
	}
	ctx, cancel := context.WithTimeout(ctx, helperTimeout)
	defer cancel()
	credential, err := credentials.Credential(store)(ctx, host)
	if err != nil {
		return credential, fmt.Errorf("%w: the entry for %s in %s is malformed, or its credential helper is missing or failed; run docker login %[2]s",
			web.ErrCredentials, host, store.ConfigPath())
	}
	return credential, nil
}

// explainFailure is for a request that got no answer, or no token.
func (r *Repository) explainFailure(ctx context.Context, err error) error {
	if refusal, ok := errors.AsType[*errcode.ErrorResponse](err); ok {
		if status := refusal.StatusCode; status == http.StatusBadRequest || status == http.StatusUnauthorized || status == http.StatusForbidden {
			return r.rejected(ctx)
		}
		return web.StatusError(&http.Response{StatusCode: refusal.StatusCode}, fmt.Errorf("the registry's token service answered %d", refusal.StatusCode))
	}
	if errors.Is(err, auth.ErrBasicCredentialNotFound) || errors.Is(err, web.ErrCredentials) {
		return r.rejected(ctx)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("the registry does not speak TLS; to use plain HTTP, set %s=%s", plainVariable, r.Reference.Registry)
	}
	return web.WithoutURL(err)
}

// rejected says what is wrong with the credentials that a registry did not accept.
func (r *Repository) rejected(ctx context.Context) error {
	credential, err := dockerCredential(ctx, r.Reference.Host())
	what := "the credentials are wrong or have expired"
	switch {
	case err != nil:
		return err
	case credential == auth.EmptyCredential:
		return fmt.Errorf("%w: the registry wants credentials, and Docker's config.json has none for it; run docker login %s", fs.ErrPermission, r.Reference.Registry)
	case credential.AccessToken != "" || credential.RefreshToken != "":
		what = "the token has expired or is not valid"
	}
	return fmt.Errorf("%w: %s; run docker login %s", web.ErrCredentials, what, r.Reference.Registry)
}

func (r *Repository) explainRefusal(ctx context.Context, resp *http.Response) error {
	code := readCode(resp.Body)
	answer := strings.TrimSpace(fmt.Sprintf("the registry answered %d %s %s", resp.StatusCode, http.StatusText(resp.StatusCode), code))
	switch {
	case resp.StatusCode == http.StatusForbidden || strings.Contains(resp.Header.Get("Www-Authenticate"), "insufficient_scope"):
		return fmt.Errorf("%w: %s; the repository %s is missing, or this needs other credentials: run docker login %s",
			fs.ErrPermission, answer, r.Reference.Repository, r.Reference.Registry)
	case resp.StatusCode == http.StatusUnauthorized:
		return r.rejected(ctx)
	case code == errcode.ErrorCodeNameUnknown:
		return fmt.Errorf("%w: the registry has no repository %q; check its name", errNoRepository, r.Reference.Repository)
	case resp.Request.Method == http.MethodPut && (strings.Contains(code, "BLOB_") || code == errcode.ErrorCodeDigestInvalid):
		return web.Transient(errors.New(answer)) // A blob can be out of sight while someone else pushes it too.
	case resp.StatusCode == http.StatusNotFound:
		return fmt.Errorf("%w: the repository has no such tag or digest; ovc ls shows what it has", fs.ErrNotExist)
	}
	return web.StatusError(resp, errors.New(answer))
}

var codeName = regexp.MustCompile(`^[A-Z_]{1,32}$`)

// readCode returns the part of an error document that is safe to show, or "".
func readCode(body io.Reader) string {
	var document struct{ Errors []struct{ Code string } }
	if json.NewDecoder(io.LimitReader(body, maxRefusalSize)).Decode(&document) != nil ||
		len(document.Errors) == 0 || !codeName.MatchString(document.Errors[0].Code) {
		return ""
	}
	return document.Errors[0].Code
}
