package s3

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/web"
)

const (
	// roleVariable allows asking the host for keys. Off a cloud, its metadata
	// address belongs to anyone or to no one.
	roleVariable = "OVC_AWS_ROLE"

	keysTimeout = 10 * time.Second
	// processTimeout leaves a person the time to confirm a sign-in.
	processTimeout = time.Minute
)

// retrieve returns the keys that the variables, the files or the host give now.
func retrieve(ctx context.Context) (credentials.Value, error) {
	keys, err := new(credentials.EnvAWS).Retrieve()
	switch {
	case err != nil || keys.AccessKeyID != "" && keys.SecretAccessKey != "":
		return keys, err
	case keys.AccessKeyID != "" || keys.SecretAccessKey != "":
		return keys, fmt.Errorf("%w: only one of $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY is set; set both, or neither", web.ErrCredentials)
	}
	s, err := readSettings()
	switch {
	case err != nil:
		return keys, err
	case s.assumesRole:
		return keys, fmt.Errorf("%w: the AWS profile %q has a role_arn, which ovc does not assume; use a profile with "+
			"credential_process = aws configure export-credentials --profile %[2]s", web.ErrCredentials, s.profile)
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	asking := &credentials.CredContext{Context: ctx, Client: &http.Client{Transport: transport, Timeout: keysTimeout}}
	if s.profile != "" {
		if s.process != "" { // Minio would run it with no way to end it.
			keys, err = processKeys(ctx, s.process, processTimeout)
		} else {
			keys, err = (&credentials.FileAWSCredentials{Profile: s.profile}).RetrieveWithCredContext(asking)
		}
		if err != nil {
			return keys, fmt.Errorf("%w: the AWS profile %q gives no credentials: %v", web.ErrCredentials, s.profile, web.WithoutURL(err))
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

// processKeys runs a credential_process. Its errors quote none of the output.
func processKeys(ctx context.Context, command string, limit time.Duration) (credentials.Value, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("its credential_process did not end within %v", limit))
	defer cancel()
	words := strings.Fields(command)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.WaitDelay = time.Second // A child of its own may hold the output open.
	output, err := cmd.Output()
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return credentials.Value{}, cmp.Or(context.Cause(ctx), fmt.Errorf("its credential_process failed: %w", err))
	}
	var answer struct {
		AccessKeyID, SecretAccessKey, SessionToken string
		Expiration                                 time.Time
	}
	if json.Unmarshal(output, &answer) != nil || answer.AccessKeyID == "" || answer.SecretAccessKey == "" {
		return credentials.Value{}, errors.New("its credential_process did not print JSON with an AccessKeyId and a SecretAccessKey")
	}
	return credentials.Value{
		AccessKeyID: answer.AccessKeyID, SecretAccessKey: answer.SecretAccessKey, SessionToken: answer.SessionToken, Expiration: answer.Expiration,
	}, nil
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
