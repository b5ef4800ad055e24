package storagetest

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// What an S3 server has from its start.
const (
	Bucket    = "fleet"
	Region    = "eu-test-1"
	AccessKey = "test-access"
	SecretKey = "test-secret-key"
)

// Tests change both of these.
var (
	firstDir, _ = os.Getwd()
	firstEnv    = os.Environ()
)

// versitygw takes minutes to build the first time; Go's build cache then keeps it.
var versitygw = sync.OnceValues(func() (string, error) {
	module, err := runGo(firstDir, "env", "GOMOD")
	if err != nil {
		return "", err
	}
	return runGo(filepath.Join(filepath.Dir(module), "tools", "s3"), "tool", "-n", "versitygw")
})

func runGo(dir string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(firstEnv, "CGO_ENABLED=0", "PWD="+dir), &stderr
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &stderr)
	}
	return strings.TrimSpace(string(output)), nil
}

// StartS3 starts versitygw. An object is the file dir/BUCKET/KEY.
func StartS3(ctx context.Context, dir string) (*Server, error) {
	program, err := versitygw()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Join(dir, Bucket), 0o755); err != nil {
		return nil, err
	}
	s, err := start(ctx, func(host string) (*exec.Cmd, error) {
		return exec.Command(program, "--port", host, "--access", AccessKey, "--secret", SecretKey, "--region", Region, "--quiet", "--keep-alive", "posix", dir), nil
	})
	if err != nil {
		return nil, err
	}
	s.Env = []string{"AWS_ENDPOINT_URL=http://" + s.Host, "AWS_REGION=" + Region, "AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=" + SecretKey}
	return s, nil
}
