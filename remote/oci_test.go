package remote

import (
	"crypto/tls"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	spec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2"
	orasremote "oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"

	"ovc.example/ovc/internal/storage/storagetest"
)

// serveArtifact starts a registry in which oras has pushed content as app:v1, and
// something of two layers as app:image. It returns the first one's digest too.
func serveArtifact(t *testing.T, issuer *storagetest.Issuer) (*storagetest.Server, string) {
	server := storagetest.Registry(t, issuer)
	repository, err := orasremote.NewRepository(server.Host + "/app")
	must(t, err)
	repository.PlainHTTP = true
	repository.Client = &auth.Client{Credential: auth.StaticCredential(server.Host, auth.Credential{Username: storagetest.User, Password: storagetest.Password})}
	layer, err := oras.PushBytes(t.Context(), repository, "", content)
	must(t, err)
	pack := func(tag string, layers ...spec.Descriptor) string {
		manifest, err := oras.PackManifest(t.Context(), repository, oras.PackManifestVersion1_1, "application/test", oras.PackManifestOptions{Layers: layers})
		must(t, err)
		must(t, repository.Tag(t.Context(), manifest, tag))
		return manifest.Digest.String()
	}
	pack("image", layer, layer)
	return server, pack("v1", layer)
}

func dockerConfig(t *testing.T, text string) string {
	return "DOCKER_CONFIG=" + filepath.Dir(writeNamed(t, "config.json", text))
}

func TestRegistryAccess(t *testing.T) {
	for name, issuer := range map[string]*storagetest.Issuer{"password": nil, "tokens": storagetest.NewIssuer(t)} {
		t.Run(name, func(t *testing.T) {
			server, digest := serveArtifact(t, issuer)
			app := "oci://" + server.Host + "/app"
			wantOpen(t, "tag", app+":v1")
			wantOpen(t, "digest", app+"@"+digest)
			wantRefusal(t, app, fs.ErrNotExist, "no such tag")
			wantRefusal(t, app+"s:v1", fs.ErrNotExist, `no repository "apps"`)
			wantRefusal(t, app+":image", nil, "not an overlay")
			wantRefusal(t, app+"/Upper:v1", nil, "lower-case")
			wantRefusal(t, app+":v1", fs.ErrPermission, "wants credentials", "DOCKER_CONFIG=")
			wantRefusal(t, app+":v1", fs.ErrPermission, "wants credentials", "DOCKER_CONFIG=", "HOME="+os.DevNull)
			wantRefusal(t, app+":v1", fs.ErrPermission, "credentials are wrong", dockerConfig(t, string(storagetest.DockerConfig(server.Host, storagetest.User, "other-secret"))))
			wantRefusal(t, app+":v1", fs.ErrPermission, "cannot be read", dockerConfig(t, `{"auths": test-secret`))

			helper := writeNamed(t, "docker-credential-test", fmt.Sprintf("#!/bin/sh\necho '{\"Username\": %q, \"Secret\": %q}'\n", storagetest.User, storagetest.Password))
			usesHelper := dockerConfig(t, fmt.Sprintf(`{"credHelpers": {%q: "test"}}`, server.Host))
			wantRefusal(t, app+":v1", fs.ErrPermission, "helper is missing", usesHelper)
			wantOpen(t, "helper", app+":v1", usesHelper, "PATH="+filepath.Dir(helper)+string(os.PathListSeparator)+os.Getenv("PATH"))
			if issuer == nil {
				return
			}
			withToken := func(life time.Duration) string {
				return dockerConfig(t, fmt.Sprintf(`{"auths": {%q: {"registrytoken": %q}}}`, server.Host, issuer.Token(time.Now().Add(life), "repository:app:pull")))
			}
			wantOpen(t, "token", app+":v1", withToken(time.Hour))
			wantRefusal(t, app+":v1", fs.ErrPermission, "the token has expired", withToken(-time.Hour))
			wantRefusal(t, app+"s:v1", fs.ErrPermission, "needs other credentials", withToken(time.Hour))
			before := issuer.Issued.Load()
			wantOpen(t, "again", app+":v1")
			if issuer.Issued.Load() != before {
				t.Error("a token was not used again")
			}
		})
	}
}

func TestRegistryReadsOutlastTrouble(t *testing.T) {
	server, _ := serveArtifact(t, nil)
	opts := quick(t)
	opts.StallTimeout, opts.Attempts = time.Second, 8
	wantRange(t, open(t, "oci://"+server.Front(t, troubled(t))+"/app:v1", opts), mib, mib)
}

func TestABlobsRedirectIsRememberedAndGetsNoCredentials(t *testing.T) {
	server, _ := serveArtifact(t, nil)
	blobs := serve(t, func(n int, w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("credentials went to another server")
		}
		serveContent(n, w, r)
	})
	redirects := make(chan struct{}, 10)
	source := open(t, "oci://"+server.Front(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if strings.Contains(r.URL.Path, "/blobs/") {
			redirects <- struct{}{}
			http.Redirect(w, r, blobs.URL+"/?secret", http.StatusTemporaryRedirect)
		} else {
			behind.ServeHTTP(w, r)
		}
	})+"/app:v1", quick(t))
	wantRange(t, source, mib, 1000)
	if blobs.wantRequests(t, 2); len(redirects) != 1 {
		t.Errorf("the registry redirected %d times", len(redirects))
	}
}

func TestARegistryWithTLSAndAHugeManifest(t *testing.T) {
	storagetest.Isolate(t)
	o := newOrigin(t, func(_ int, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", spec.MediaTypeImageManifest)
		w.Header().Set("Docker-Content-Digest", "sha256:"+strings.Repeat("0", 64))
		w.Header().Set("Content-Length", "1000000000000")
	})
	o.Config.ErrorLog = log.New(io.Discard, "", 0)
	o.StartTLS()
	location, opts := "oci://"+o.Listener.Addr().String()+"/app:v1", quick(t)
	wantRefusal(t, location, nil, "add the authority")
	opts.TLS = &tls.Config{RootCAs: o.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
	_, err := Open(t.Context(), location, opts)
	wantError(t, err, "manifest has more than")
}
