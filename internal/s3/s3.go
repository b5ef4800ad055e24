// Package s3 addresses and signs requests to a bucket, as the AWS variables and
// files say, and explains its refusals.
package s3

import (
	"errors"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"

	"ovc.example/ovc/internal/web"
)

// account is what all buckets share, so that a chain of overlays asks for keys once.
type account struct {
	keyring
	settings settings
	regions  sync.Map // of the buckets that turned out to be in another one
}

// accounts has an account for each state of the variables that choose one.
var accounts sync.Map

func currentAccount() (*account, error) {
	home, _ := os.UserHomeDir() // Without one there are no files to tell apart.
	state := home + strings.Join(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return !strings.HasPrefix(entry, "AWS_") && !strings.HasPrefix(entry, roleVariable)
	}), "\x00")
	known, ok := accounts.Load(state)
	if !ok {
		s, err := readSettings()
		if err != nil {
			return nil, err
		}
		known, _ = accounts.LoadOrStore(state, &account{keyring: keyring{retrieve: retrieve}, settings: s})
	}
	return known.(*account), nil
}

// Bucket sends requests to one bucket. Its methods are safe for concurrent use.
type Bucket struct {
	Name    string
	account *account
	guard   *web.Guard
}

// Open returns the bucket and the key of an s3 URL. It makes no request.
func Open(u *url.URL, opts web.Options) (b *Bucket, key string, err error) {
	switch {
	case u.User != nil:
		return nil, "", errors.New("an s3 URL takes no credentials; put them in $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY")
	case u.RawQuery != "" || u.ForceQuery || u.Fragment != "":
		return nil, "", errors.New("an s3 URL has no query or fragment; in a key, write ? as %3F and # as %23")
	case s3utils.CheckValidBucketName(u.Host) != nil || u.Port() != "":
		return nil, "", errors.New("this names no bucket; write s3://bucket/key, and put a server's address in $AWS_ENDPOINT_URL")
	}
	a, err := currentAccount()
	if err != nil {
		return nil, "", err
	}
	return &Bucket{Name: u.Host, account: a, guard: opts.Guard()}, strings.TrimPrefix(u.Path, "/"), nil
}

// Close frees the bucket's connections.
func (b *Bucket) Close() { b.guard.Close() }

// URL returns what to ask Do for to get an object.
func (b *Bucket) URL(key string) *url.URL {
	return &url.URL{Scheme: "s3", Host: b.Name, Path: "/" + b.Name + "/" + key}
}

func (b *Bucket) region() string {
	if region, ok := b.account.regions.Load(b.Name); ok {
		return region.(string)
	}
	return b.account.settings.region
}

// address returns the real URL for a path that starts with the bucket's name.
func (b *Bucket) address(path, region string) *url.URL {
	u := &url.URL{Scheme: "https", Host: "s3." + region + ".amazonaws.com", Path: path}
	if strings.HasPrefix(region, "cn-") {
		u.Host += ".cn"
	}
	if endpoint := b.account.settings.endpoint; endpoint != nil {
		u.Scheme, u.Host, u.Path = endpoint.Scheme, endpoint.Host, strings.TrimSuffix(endpoint.Path, "/")+path
	} else if s3utils.CheckValidBucketNameStrict(b.Name) == nil && !strings.Contains(b.Name, ".") { // AWS's certificate covers one label.
		u.Host, u.Path = b.Name+"."+u.Host, strings.TrimPrefix(path, "/"+b.Name)
	}
	u.RawPath = s3utils.EncodePath(u.Path) // The signature is of this spelling.
	return u
}

// Do makes one attempt at a request whose path is /bucket/key, whatever its host.
// A refusal is an error, and a transient one if the next attempt will differ.
func (b *Bucket) Do(req *http.Request) (*http.Response, error) {
	ctx, region := req.Context(), b.region()
	keys, err := b.account.get(ctx)
	if err != nil {
		return nil, err
	}
	sent := req.Clone(ctx)
	sent.URL, sent.Host = b.address(req.URL.Path, region), ""
	sent.URL.RawQuery = req.URL.RawQuery
	if keys.AccessKeyID != "" {
		sent.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD") // Uploads carry a signed Content-MD5.
		sent = signer.SignV4(*sent, keys.AccessKeyID, keys.SecretAccessKey, keys.SessionToken, region)
	}
	resp, err := b.guard.RoundTrip(sent)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode < http.StatusMultipleChoices || resp.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		if resp.Header.Get("Content-Encoding") == "aws-chunked" { // Some servers repeat this of an upload, and do not mean it.
			resp.Header.Del("Content-Encoding")
		}
		return resp, nil
	}
	defer resp.Body.Close()
	r := readRefusal(resp)
	err = r.explain(resp, b.Name, keys.AccessKeyID == "")
	if r.Region != "" && r.Region != region {
		b.account.regions.Store(b.Name, r.Region)
		return nil, web.Transient(err)
	}
	if errors.Is(err, web.ErrCredentials) && b.account.replace(ctx, keys) {
		return nil, web.Transient(err)
	}
	return nil, err
}
