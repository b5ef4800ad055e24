package s3

import (
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/storage/storagetest"
	"ovc.example/ovc/internal/web"
)

// TestAddress makes no request.
func TestAddress(t *testing.T) {
	const config = `[default]
region = eu-west-1
[profile own]
endpoint_url = http://own.test
s3 =
  addressing_style = path
[profile nested]
endpoint_url = http://own.test
services = local
[services local]
s3 =
  endpoint_url = http://nested.test:9000
`
	for _, c := range []struct{ env, location, want string }{
		{"", "s3://fleet/a%20b+c.ovc", "https://fleet.s3.eu-west-1.amazonaws.com/a%20b%2Bc.ovc"},
		{"AWS_CONFIG_FILE=absent", "s3://fleet/a", "https://fleet.s3.us-east-1.amazonaws.com/a"},
		{"HOME=broken USERPROFILE=broken", "s3://fleet/b", "https://fleet.s3.us-east-1.amazonaws.com/b"}, // A file, as /dev/null is.
		{"AWS_DEFAULT_REGION=cn-north-1", "s3://my.fleet/a", "https://s3.cn-north-1.amazonaws.com.cn/my.fleet/a"},
		{"AWS_PROFILE=own", "s3://fleet/a", "http://own.test/fleet/a"},
		{"AWS_PROFILE=nested", "s3://fleet/a", "http://nested.test:9000/fleet/a"},
		{"AWS_PROFILE=own AWS_ENDPOINT_URL=https://all.test/s3/", "s3://fleet/a", "https://all.test/s3/fleet/a"},
		{"AWS_ENDPOINT_URL=https://all.test AWS_ENDPOINT_URL_S3=https://s3.test", "s3://fleet/a", "https://s3.test/fleet/a"},
		{"AWS_PROFILE=absent", "s3://fleet/a", "check $AWS_PROFILE"},
		{"AWS_REGION=other.test/", "s3://fleet/a", "not the name of a region"},
		{"AWS_ENDPOINT_URL=localhost:9000", "s3://fleet/a", "not of the form"},
		{"AWS_SHARED_CREDENTIALS_FILE=broken", "s3://fleet/a", "neither a [section]"},
		{"", "s3://me:secret@fleet/a", "takes no credentials"},
		{"", "s3://fleet/a?secret", "no query"},
		{"", "s3://localhost:9000/fleet/a", "names no bucket"},
	} {
		t.Run(c.want, func(t *testing.T) {
			home := storagetest.Isolate(t)
			t.Chdir(home)
			for path, text := range map[string]string{".aws/config": config, "broken": "[default]\nsecret\n"} {
				if os.MkdirAll(filepath.Dir(path), 0o755) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
					t.Fatalf("cannot write %s", path)
				}
			}
			storagetest.Setenv(t, append([]string{"AWS_ENDPOINT_URL="}, strings.Fields(c.env)...)...)
			u, _ := url.Parse(c.location)
			b, key, err := Open(u, web.Options{})
			if err != nil {
				if !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
					t.Errorf("got %v", err)
				}
			} else if got := b.address(b.URL(key).Path, b.region()).String(); got != c.want {
				t.Errorf("got %s", got)
			}
		})
	}
}

type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = "<a>"[(e.read+i)%3]
	}
	e.read += len(p)
	return len(p), nil
}

func TestAnEndlessRefusalIsCutOff(t *testing.T) {
	var body endless
	if readRefusal(&http.Response{Body: io.NopCloser(&body)}); body.read > maxRefusalSize {
		t.Errorf("%d bytes were read", body.read)
	}
}

func FuzzRefusal(f *testing.F) {
	f.Add("<Error><Code>ExpiredToken</Code><Token-0>test-secret</Token-0></Error>", 400)
	f.Add("<Error><Code>test-secret</Code><Region>a.test/</Region></Error>", 301)
	f.Fuzz(func(t *testing.T, body string, status int) {
		resp := &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}
		r := readRefusal(resp)
		if err := r.explain(resp, "fleet", false); strings.Contains(err.Error(), "test-secret") || strings.ContainsAny(r.Region, "./:@") {
			t.Errorf("got %v and the region %q", err, r.Region)
		}
	})
}
