package storagetest

import (
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/crypto/bcrypt"
)

// Who may use a registry.
const (
	User     = "tester"
	Password = "test-secret-password"
)

const registryConfig = `version: 0.1
log: {level: error, accesslog: {disabled: true}}
storage: {filesystem: {rootdirectory: %q}}
http: {addr: %q, secret: test}
auth: %s
`

// StartRegistry starts docker-registry with its files in dir. It takes the tokens of
// an Issuer, or if that is nil a password.
func StartRegistry(ctx context.Context, dir string, issuer *Issuer) (*Server, error) {
	secrets := filepath.Join(dir, "secrets")
	hash, err := bcrypt.GenerateFromPassword([]byte(Password), bcrypt.MinCost)
	if err != nil {
		return nil, err
	}
	auth, content := fmt.Sprintf("{htpasswd: {realm: test, path: %q}}", secrets), fmt.Appendf(nil, "%s:%s\n", User, hash)
	if issuer != nil {
		auth = fmt.Sprintf("{token: {realm: %q, service: test, issuer: test, rootcertbundle: %q}}", issuer.URL, secrets)
		content = issuer.bundle()
	}
	if err := os.WriteFile(secrets, content, 0o600); err != nil {
		return nil, err
	}
	s, err := start(ctx, func(host string) (*exec.Cmd, error) {
		config := filepath.Join(dir, "registry.yml")
		return exec.Command("docker-registry", "serve", config), os.WriteFile(config, fmt.Appendf(nil, registryConfig, filepath.Join(dir, "data"), host, auth), 0o600)
	})
	if err != nil {
		return nil, err
	}
	s.Env = []string{"DOCKER_CONFIG=" + dir}
	if err := os.WriteFile(filepath.Join(dir, "config.json"), DockerConfig(s.Host, User, Password), 0o600); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// DockerConfig returns a config.json as docker login writes it.
func DockerConfig(host, user, password string) []byte {
	return fmt.Appendf(nil, `{"auths": {%q: {"auth": %q}}}`, host, base64.StdEncoding.EncodeToString([]byte(user+":"+password)))
}
