package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/web"
)

const (
	// roleVariable allows asking the host for keys. Off a cloud, its metadata
	// address belongs to anyone or to no one.
	roleVariable = "OVC_AWS_ROLE"

	// lastingKeysLife is how long keys that state no expiry are used before they are read again.
	lastingKeysLife = 5 * time.Minute
	keysTimeout     = 10 * time.Second
)

// keyring holds the current keys. They are empty for anonymous requests.
type keyring struct {
	settings settings

	mu      sync.Mutex
	keys    credentials.Value
	renewAt time.Time
}

func (k *keyring) get(ctx context.Context) (credentials.Value, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Now()
	if now.Before(k.renewAt) {
		return k.keys, nil
	}
	keys, err := k.retrieve(ctx)
	if err != nil && !now.Before(k.keys.Expiration) {
		return keys, err
	}
	if err == nil {
		k.keys = keys
	}
	k.renewAt = now.Add(lastingKeysLife)
	if !k.keys.Expiration.IsZero() {
		k.renewAt = now.Add(k.keys.Expiration.Sub(now) / 2)
	}
	return k.keys, nil
}

// replace reports whether there are other keys to try than those that a server rejected.
func (k *keyring) replace(ctx context.Context, rejected credentials.Value) bool {
	k.mu.Lock()
	if k.keys == rejected {
		k.renewAt = time.Time{}
	}
	k.mu.Unlock()
	keys, err := k.get(ctx)
	keys.Expiration = rejected.Expiration
	return err == nil && keys != rejected
}

func (k *keyring) retrieve(ctx context.Context) (credentials.Value, error) {
	keys, err := new(credentials.EnvAWS).Retrieve()
	switch {
	case err != nil || keys.AccessKeyID != "" && keys.SecretAccessKey != "":
		return keys, err
	case keys.AccessKeyID != "" || keys.SecretAccessKey != "":
		return keys, fmt.Errorf("%w: only one of $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY is set; set both, or neither", web.ErrCredentials)
	case k.settings.assumesRole:
		return keys, fmt.Errorf("%w: the AWS profile %q has a role_arn, which ovc does not assume; use a profile with "+
			"credential_process = aws configure export-credentials --profile %[2]s", web.ErrCredentials, k.settings.profile)
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	asking := &credentials.CredContext{Context: ctx, Client: &http.Client{Transport: transport, Timeout: keysTimeout}}
	if k.settings.profile != "" {
		keys, err = (&credentials.FileAWSCredentials{Profile: k.settings.profile}).RetrieveWithCredContext(asking)
		if err != nil {
			return keys, fmt.Errorf("%w: the AWS profile %q gives no credentials: %v", web.ErrCredentials, k.settings.profile, web.WithoutURL(err))
		}
		if keys.AccessKeyID != "" {
			return keys, nil
		}
	}
	if allowed, _ := strconv.ParseBool(os.Getenv(roleVariable)); !allowed {
		return credentials.Value{}, nil
	}
	if keys, err = roleKeys(asking, transport); err != nil {
		return keys, web.Transient(fmt.Errorf("$%s is set, and the host gives no credentials for a role: %v", roleVariable, web.WithoutURL(err)))
	}
	return keys, nil
}

// roleKeys asks for the keys of a pod's, a container's or else the instance's role.
func roleKeys(asking *credentials.CredContext, transport *http.Transport) (credentials.Value, error) {
	var role credentials.IAM
	if os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE") != "" {
		role.Endpoint = os.Getenv("AWS_ENDPOINT_URL_STS")
		return role.RetrieveWithCredContext(asking)
	}
	transport.Proxy = nil // A proxy would answer with its own role.
	if cmp.Or(os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"), os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")) == "" {
		if disabled, _ := strconv.ParseBool(os.Getenv("AWS_EC2_METADATA_DISABLED")); disabled {
			return credentials.Value{}, errors.New("$AWS_EC2_METADATA_DISABLED forbids asking")
		}
		role.Endpoint = strings.TrimSuffix(os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"), "/")
	}
	return role.RetrieveWithCredContext(asking)
}
