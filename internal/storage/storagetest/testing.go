package storagetest

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testenv"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Isolate hides the user's settings for storage from a test, and returns its empty home.
// Its S3 endpoint is then a server that fails the test, so that AWS is never the default.
func Isolate(t testing.TB) (home string) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); isSetting(entry) {
			t.Setenv(name, "") // This has it restored.
			must(t, os.Unsetenv(name))
		}
	}
	home = t.TempDir()
	trap := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("a server that the test did not set up was asked for %s", r.URL.Path)
		w.WriteHeader(http.StatusTeapot)
	}))
	t.Cleanup(trap.Close)
	Setenv(t, "HOME="+home, "USERPROFILE="+home, "AWS_ENDPOINT_URL="+trap.URL, "AWS_EC2_METADATA_SERVICE_ENDPOINT="+trap.URL)
	return home
}

// Setenv sets variables, given as NAME=value, until the test ends.
func Setenv(t testing.TB, entries ...string) {
	for _, entry := range entries {
		name, value, _ := strings.Cut(entry, "=")
		t.Setenv(name, value)
	}
}

// S3 is Isolate and StartS3 for a test, which gets the server's Env. It also returns the server's folder.
func S3(t testing.TB) (s *Server, dir string) {
	testenv.Need(t, "go")
	Isolate(t)
	dir = t.TempDir()
	s, err := StartS3(t.Context(), dir)
	must(t, err)
	t.Cleanup(s.Close)
	Setenv(t, s.Env...)
	return s, dir
}

// Registry is Isolate and StartRegistry for a test, which gets the server's Env.
func Registry(t testing.TB, issuer *Issuer) *Server {
	testenv.Need(t, "docker-registry")
	Isolate(t)
	s, err := StartRegistry(t.Context(), t.TempDir(), issuer)
	must(t, err)
	t.Cleanup(s.Close)
	Setenv(t, s.Env...)
	return s
}

// Front starts a server that stands in front of s, and makes ovc use it for the rest of
// the test. Its handler passes on what it likes. Front returns its address and port.
func (s *Server) Front(t testing.TB, handle func(w http.ResponseWriter, r *http.Request, behind http.Handler)) string {
	behind := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.Host})
	behind.Transport, behind.ErrorHandler = &http.Transport{DisableCompression: true}, func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, behind) }))
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
	})
	host, dir := front.Listener.Addr().String(), t.TempDir()
	must(t, os.WriteFile(dir+"/config.json", DockerConfig(host, User, Password), 0o600))
	Setenv(t, "AWS_ENDPOINT_URL="+front.URL, "DOCKER_CONFIG="+dir)
	return host
}
