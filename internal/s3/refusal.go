package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"regexp"

	"ovc.example/ovc/internal/web"
)

const maxRefusalSize = 64 << 10

var (
	// ErrNoBucket is the fs.ErrNotExist of a whole bucket.
	ErrNoBucket = fmt.Errorf("%w", fs.ErrNotExist)
	// ErrCondition is the error for a conditional request whose object is not as it expects.
	ErrCondition = errors.New("the object has changed")
)

// refusal is the part of an error document that is safe to show. Its message and
// other fields echo keys and tokens.
type refusal struct{ Code, Region string }

var codeName = regexp.MustCompile(`^X?([A-Z][a-z]{1,15}){1,6}$`)

func readRefusal(resp *http.Response) (r refusal) {
	_ = xml.NewDecoder(io.LimitReader(resp.Body, maxRefusalSize)).Decode(&r) // The status alone says enough.
	if !codeName.MatchString(r.Code) {
		r.Code = ""
	}
	if r.Region = cmp.Or(resp.Header.Get("X-Amz-Bucket-Region"), r.Region); !regionName.MatchString(r.Region) {
		r.Region = ""
	}
	return r
}

func (r refusal) explain(resp *http.Response, bucket string, anonymous bool) error {
	const where = "check $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY, or the AWS profile"
	answer := fmt.Sprintf("the server answered %d %s", resp.StatusCode, cmp.Or(r.Code, http.StatusText(resp.StatusCode)))
	switch r.Code {
	case "NoSuchBucket":
		return fmt.Errorf("%w: there is no bucket %q; create it, or check its name and $AWS_ENDPOINT_URL", ErrNoBucket, bucket)
	case "InvalidAccessKeyId", "XAdminUserNotFound": // The second is versitygw's, with a 404.
		return fmt.Errorf("%w: the credentials are wrong: the server does not know the access key; %s", web.ErrCredentials, where)
	case "SignatureDoesNotMatch":
		return fmt.Errorf("%w: the credentials are wrong: the secret key is not that of the access key; %s", web.ErrCredentials, where)
	case "ExpiredToken", "TokenRefreshRequired":
		return fmt.Errorf("%w: the session token has expired; renew $AWS_SESSION_TOKEN and its keys, or sign in again", web.ErrCredentials)
	case "InvalidToken", "InvalidTokenId":
		return fmt.Errorf("%w: the session token is not valid; renew or unset $AWS_SESSION_TOKEN", web.ErrCredentials)
	case "RequestTimeTooSkewed":
		return fmt.Errorf("%w: this machine's clock is too far from the server's; set it", web.ErrCredentials)
	case "AuthorizationHeaderMalformed", "PermanentRedirect":
		return fmt.Errorf("%s; the bucket may be in another region, so check $AWS_REGION", answer)
	case "ConditionalRequestConflict", "NoSuchUpload":
		return ErrCondition
	case "NotImplemented":
		return fmt.Errorf("%s; to write, ovc needs a server with conditional writes", answer)
	case "RequestTimeout", "BadDigest", "IncompleteBody":
		return web.Transient(errors.New(answer))
	}
	switch resp.StatusCode {
	case http.StatusPreconditionFailed:
		return ErrCondition
	case http.StatusNotFound:
		return fmt.Errorf("%w: the bucket has no such object; check the URL", fs.ErrNotExist)
	case http.StatusUnauthorized, http.StatusForbidden:
		if anonymous {
			return fmt.Errorf("%w: %s, and there are no credentials; set $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY, or $AWS_PROFILE, "+
				"or %s=1 to use a cloud host's role", fs.ErrPermission, answer, roleVariable)
		}
		return fmt.Errorf("%w: %s; the credentials do not allow this, or the object is missing and they do not allow listing", fs.ErrPermission, answer)
	}
	return web.StatusError(resp, errors.New(answer))
}
