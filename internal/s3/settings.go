package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"gopkg.in/ini.v1"
)

// settings are what the AWS variables and files say, but for the keys.
type settings struct {
	region   string
	endpoint *url.URL // nil for AWS itself
	// profile names the profile if the files have it, and is "" otherwise.
	profile string
	// assumesRole is set if the profile's own keys are not the ones to use.
	assumesRole bool
	// process is the profile's credential_process, unless it has keys or SSO, which come first.
	process string
}

// regionName is strict because a region becomes part of a host name.
var regionName = regexp.MustCompile(`^[a-zA-Z0-9_-]{1,63}$`)

func readSettings() (s settings, err error) {
	config, err := readFile("AWS_CONFIG_FILE", "config")
	if err != nil {
		return s, err
	}
	keys, err := readFile("AWS_SHARED_CREDENTIALS_FILE", "credentials")
	if err != nil {
		return s, err
	}
	name := cmp.Or(os.Getenv("AWS_PROFILE"), os.Getenv("AWS_DEFAULT_PROFILE"), "default")
	section := "profile " + name
	if name == "default" && !config.HasSection(section) {
		section = name
	}
	if config.HasSection(section) || keys.HasSection(name) {
		s.profile = name
	} else if name != "default" {
		return s, fmt.Errorf("the AWS profile %q is in neither the config file nor the credentials file; check $AWS_PROFILE", name)
	}
	value := func(key string) string {
		return cmp.Or(keys.Section(name).Key(key).Value(), config.Section(section).Key(key).Value())
	}
	s.assumesRole = value("role_arn") != ""
	if cmp.Or(value("aws_access_key_id"), value("aws_secret_access_key"), value("sso_role_name")) == "" {
		s.process = strings.TrimSpace(value("credential_process"))
	}
	s.region = cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), value("region"), "us-east-1")
	if !regionName.MatchString(s.region) {
		return s, fmt.Errorf("%q is not the name of a region; check $AWS_REGION and the AWS config file", s.region)
	}
	s.endpoint, err = parseEndpoint(cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"),
		nestedEndpoint(config.Section("services "+value("services")).Key("s3")), value("endpoint_url")))
	return s, err
}

// readFile reads one of the two AWS files, which need not exist.
func readFile(variable, name string) (*ini.File, error) {
	path := os.Getenv(variable)
	if home, err := os.UserHomeDir(); path == "" && err == nil {
		path = filepath.Join(home, ".aws", name)
	}
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) { // A home may be /dev/null.
		return nil, fmt.Errorf("reading the AWS %s file: %v", name, err)
	}
	file, err := ini.LoadSources(ini.LoadOptions{AllowNestedValues: true}, text)
	if err != nil { // The error would quote a line, which may hold a key.
		return nil, fmt.Errorf("the AWS %s file %s has a line that is neither a [section] nor a key = value", name, path)
	}
	return file, nil
}

func nestedEndpoint(service *ini.Key) string {
	for _, line := range service.NestedValues() {
		if key, value, _ := strings.Cut(line, "="); strings.TrimSpace(key) == "endpoint_url" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func parseEndpoint(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return nil, errors.New("the S3 endpoint is not of the form https://host:port; check $AWS_ENDPOINT_URL_S3, $AWS_ENDPOINT_URL and the AWS config file")
	}
	return u, nil
}
