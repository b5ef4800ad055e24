package remote

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"ovc.example/ovc/internal/storage/storagetest"
)

const object = "s3://fleet/app.ovc"

// serveObject starts S3 with content as object.
func serveObject(t *testing.T) (*storagetest.Server, *minio.Client) {
	server, _ := storagetest.S3(t)
	client, err := minio.New(server.Host, &minio.Options{Region: storagetest.Region, Creds: credentials.NewStaticV4(storagetest.AccessKey, storagetest.SecretKey, "")})
	must(t, err)
	putObject(t, client, string(content))
	return server, client
}

func putObject(t *testing.T, client *minio.Client, data string) {
	_, err := client.PutObject(t.Context(), "fleet", "app.ovc", strings.NewReader(data), int64(len(data)), minio.PutObjectOptions{})
	must(t, err)
}

// wantRefusal opens a location with some variables changed.
func wantRefusal(t *testing.T, location string, is error, words string, env ...string) {
	t.Helper()
	t.Run(words, func(t *testing.T) {
		storagetest.Setenv(t, env...)
		_, err := Open(t.Context(), location, quick(t))
		if err == nil || is != nil && !errors.Is(err, is) || !strings.Contains(err.Error(), words) || !strings.HasPrefix(err.Error(), location) ||
			strings.Contains(err.Error(), "-secret") || strings.Contains(err.Error(), "eyJ") {
			t.Errorf("got %v, want %v", err, is)
		}
	})
}

func wantOpen(t *testing.T, name, location string, env ...string) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		storagetest.Setenv(t, env...)
		wantRange(t, open(t, location, quick(t)), mib, 1000)
	})
}

func writeNamed(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o700))
	return path
}

const noKeys, noSecret = "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY="

// keysJSON is what a credential_process and a metadata service both answer.
func keysJSON(token string) string {
	return fmt.Sprintf(`{"Version": 1, "Code": "Success", "AccessKeyId": %q, "SecretAccessKey": %q, "Token": %q, "Expiration": %q}`,
		storagetest.AccessKey, storagetest.SecretKey, token, time.Now().Add(time.Hour).UTC().Format(time.RFC3339))
}

func TestS3Access(t *testing.T) {
	_, client := serveObject(t)
	wantRefusal(t, "s3://fleet/absent.ovc", fs.ErrNotExist, "no such object")
	wantRefusal(t, "s3://absent/app.ovc", fs.ErrNotExist, `no bucket "absent"`)
	wantRefusal(t, "s3://fleet/", nil, "is a folder")
	wantRefusal(t, object, fs.ErrPermission, "does not know the access key", "AWS_ACCESS_KEY_ID=other-secret")
	wantRefusal(t, object, fs.ErrPermission, "the secret key is not", "AWS_SECRET_ACCESS_KEY=other-secret")
	wantRefusal(t, object, fs.ErrPermission, "only one of", noKeys)
	wantRefusal(t, object, fs.ErrPermission, "there are no credentials", noKeys, noSecret)
	wantOpen(t, "another region", object, "AWS_REGION=us-east-1")

	keys := "AWS_SHARED_CREDENTIALS_FILE=" + writeNamed(t, "credentials",
		fmt.Sprintf("[ci]\naws_access_key_id = %s\naws_secret_access_key = %s\n", storagetest.AccessKey, storagetest.SecretKey))
	config := "AWS_CONFIG_FILE=" + writeNamed(t, "config",
		"[profile process]\ncredential_process = cat "+writeNamed(t, "keys", keysJSON(""))+"\n[profile role]\nrole_arn = arn\n")
	wantOpen(t, "profile", object, noKeys, noSecret, keys, "AWS_PROFILE=ci")
	wantOpen(t, "process", object, noKeys, noSecret, config, "AWS_PROFILE=process")
	wantRefusal(t, object, fs.ErrPermission, "role_arn", noKeys, noSecret, config, "AWS_PROFILE=role")

	must(t, client.SetBucketPolicy(t.Context(), "fleet",
		`{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::fleet/*"}]}`))
	wantOpen(t, "anonymous", object, noKeys, noSecret)
}

// TestS3SessionTokens answers for the server, which issues no tokens, as AWS documents it.
func TestS3SessionTokens(t *testing.T) {
	server, _ := serveObject(t)
	var valid atomic.Value
	valid.Store("first-secret")
	server.Front(t, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		sent := r.Header.Get("X-Amz-Security-Token")
		if sent == valid.Load() && strings.Contains(r.Header.Get("Authorization"), "x-amz-security-token") {
			serveBytes(w, r, content)
			return
		}
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, "<Error><Code>ExpiredToken</Code><Message>%s has expired.</Message><Token-0>%[1]s</Token-0></Error>", sent)
	})
	wantOpen(t, "valid", object, "AWS_SESSION_TOKEN=first-secret")
	wantRefusal(t, object, fs.ErrPermission, "the session token has expired", "AWS_SESSION_TOKEN=old-secret")

	metadata := serve(t, func(_ int, w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/fleet-role") {
			fmt.Fprint(w, keysJSON(valid.Load().(string)))
		} else {
			fmt.Fprint(w, "fleet-role")
		}
	})
	storagetest.Setenv(t, noKeys, noSecret, "AWS_EC2_METADATA_SERVICE_ENDPOINT="+metadata.URL)
	if _, err := Open(t.Context(), object, quick(t)); err == nil {
		t.Error("there are no credentials, and the object opens")
	}
	wantRefusal(t, object, nil, "forbids asking", "OVC_AWS_ROLE=1", "AWS_EC2_METADATA_DISABLED=true")
	metadata.wantRequests(t, 0)

	t.Setenv("OVC_AWS_ROLE", "1")
	source := open(t, object, quick(t))
	wantRange(t, open(t, object, quick(t)), mib, 1000)
	metadata.wantRequests(t, 3)
	valid.Store("second-secret")
	wantRange(t, source, mib, 1000)
	metadata.wantRequests(t, 6)
}

// troubled cuts, stalls and refuses the requests for ranges after the first, and then recovers.
func troubled(t *testing.T) func(http.ResponseWriter, *http.Request, http.Handler) {
	var ranges atomic.Int32
	t.Cleanup(func() {
		if ranges.Load() < 5 {
			t.Errorf("there were only %d requests for ranges", ranges.Load())
		}
	})
	return func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if r.Header.Get("Range") != "" {
			switch ranges.Add(1) {
			case 2:
				w = &interrupted{ResponseWriter: w, left: 1000}
			case 3:
				w = &interrupted{ResponseWriter: w, left: 1000, stall: r.Context().Done()}
			case 4:
				w.WriteHeader(http.StatusServiceUnavailable)
				return
			}
		}
		behind.ServeHTTP(w, r)
	}
}

func TestS3ReadsOutlastTroubleAndNoticeAChange(t *testing.T) {
	server, client := serveObject(t)
	server.Front(t, troubled(t))
	opts := quick(t)
	opts.StallTimeout, opts.Attempts = time.Second, 8
	source := open(t, object, opts)
	wantRange(t, source, mib, mib)
	putObject(t, client, "x"+string(content[1:]))
	if _, err := read(t, source, mib, 10); !errors.Is(err, ErrChanged) {
		t.Errorf("a replaced object gives %v", err)
	}
}
