package storage

import (
	"cmp"
	"encoding/hex"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

const (
	extension       = ".ovc"
	digestPrefix    = "sha256-"
	digestTagPrefix = "ovc-"
)

// DigestName is the file name that is kept for the overlay with a digest.
func DigestName(digest format.Digest) string {
	return digestPrefix + hex.EncodeToString(digest[:]) + extension
}

// tagOf is the tag that stands for a file name.
func tagOf(name string) string {
	tag := strings.TrimSuffix(name, extension)
	if digits, ok := strings.CutPrefix(tag, digestPrefix); ok {
		return digestTagPrefix + digits
	}
	return tag
}

// InRegistry reports whether a location is an oci URL.
func InRegistry(location string) bool { return hasScheme(location, "oci") }

// splitReference cuts an oci URL after its repository.
func splitReference(location string) (repository, reference string) {
	_, rest, _ := strings.Cut(location, "://")
	host, rest, _ := strings.Cut(strings.TrimSuffix(rest, "/"), "/")
	if end := strings.IndexAny(rest, ":@"); end >= 0 {
		rest, reference = rest[:end], rest[end+1:]
	}
	return "oci://" + host + "/" + rest, reference
}

// IsFolder reports whether a location ends with a slash or is a folder of this machine.
func IsFolder(location string) bool {
	if file, local := remote.Path(location); local {
		info, err := os.Stat(file)
		return err == nil && info.IsDir() || file != "" && os.IsPathSeparator(file[len(file)-1])
	}
	u, err := url.Parse(location)
	return err == nil && (u.Path == "" || strings.HasSuffix(u.Path, "/"))
}

// Folder returns the folder, or the repository, that a location is in.
func Folder(location string) string {
	if file, local := remote.Path(location); local {
		return filepath.Dir(file)
	}
	if InRegistry(location) {
		repository, _ := splitReference(location)
		return repository
	}
	u, err := url.Parse(location)
	if err != nil {
		return location
	}
	folder, _ := path.Split(u.Path)
	return (&url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: folder}).String()
}

// Join returns the location of a file name in a folder. In a registry, app.ovc is the tag app.
func Join(folder, name string) string {
	if dir, local := remote.Path(folder); local {
		return filepath.Join(dir, name)
	}
	if InRegistry(folder) {
		repository, _ := splitReference(folder)
		return repository + ":" + tagOf(name)
	}
	u, err := url.Parse(folder)
	if err != nil {
		return folder
	}
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/")+"/"+name, ""
	return u.String()
}

// Name returns the file name of a location, or "" if it has none that is fit for a folder.
func Name(location string) (name string) {
	if file, local := remote.Path(location); local {
		name = filepath.Base(file)
	} else if InRegistry(location) {
		if _, tag := splitReference(location); !strings.Contains(tag, ":") && !strings.HasPrefix(tag, digestTagPrefix) {
			name = cmp.Or(strings.TrimSuffix(tag, extension), "latest") + extension
		}
	} else if u, err := url.Parse(location); err == nil {
		_, name = path.Split(u.Path)
	}
	if format.CheckName(name) != nil || !filepath.IsLocal(name) {
		return ""
	}
	return name
}
