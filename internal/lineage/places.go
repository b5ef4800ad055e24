package lineage

import (
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/storage"
	"ovc.example/ovc/remote"
)

const outboxPrefix = ".ovc-outbox-"

// Outbox makes a temporary folder for an overlay that will be pushed. Record takes
// an overlay in it to be somewhere else, so that the folder leaves no trace in its bytes.
func Outbox() (string, error) { return os.MkdirTemp("", outboxPrefix) }

func inOutbox(file string) bool {
	return strings.HasPrefix(filepath.Base(filepath.Dir(file)), outboxPrefix)
}

// Record returns what the overlay at child records as the location of its parent:
// a relative path between files, so that they can move together, and no secret.
func Record(child, parent string) string {
	recorded := remote.Redact(parent)
	if parentPath, local := remote.Path(parent); local {
		recorded = filepath.Base(parentPath)
		if childPath, local := remote.Path(child); local && !inOutbox(childPath) {
			if folder, err := filepath.Rel(realFolder(childPath), realFolder(parentPath)); err == nil {
				recorded = filepath.ToSlash(filepath.Join(folder, recorded))
			}
		}
	}
	if !format.UsableLocation(recorded) {
		return ""
	}
	return recorded
}

// realFolder is the folder of a file as an absolute path free of links, as far as can be told.
func realFolder(file string) string {
	folder := filepath.Dir(file)
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		return resolved
	}
	return folder
}

// SameFolder reports whether two locations are in one folder, or one repository.
func SameFolder(a, b string) bool {
	fileA, localA := remote.Path(a)
	fileB, localB := remote.Path(b)
	if localA && localB {
		return realFolder(fileA) == realFolder(fileB)
	}
	return storage.Folder(a) == storage.Folder(b)
}

// ByDigest returns the place beside a location that is kept for the overlay with
// a digest: a file named after it, or in a registry a tag.
func ByDigest(location string, digest format.Digest) string {
	return storage.Join(storage.Folder(location), storage.DigestName(digest))
}

// beside returns the location of a relative path, with slashes, from the folder of
// a location. It is "" if the store has no folders.
func beside(location, relative string) string {
	if file, local := remote.Path(location); local {
		if strings.HasPrefix(relative, "..") {
			return filepath.Join(realFolder(file), relative)
		}
		return filepath.Join(filepath.Dir(file), relative)
	}
	u, err := url.Parse(location)
	if err != nil || u.Scheme == "oci" {
		return ""
	}
	return (&url.URL{Scheme: u.Scheme, User: u.User, Host: u.Host, Path: path.Join("/", path.Dir(u.Path), relative)}).String()
}

// rooted reports whether a path starts from a root, a drive or a host. Record writes no such
// path, and to open one on Windows can be to sign in to a stranger's server.
func rooted(file string) bool {
	return strings.IndexAny(file, `/\`) == 0 || filepath.VolumeName(file) != ""
}

// candidates lists where in the store of child its parent may be, the likeliest first.
func candidates(child string, parent format.Parent) []string {
	if child == "" || child == "-" {
		return nil
	}
	var places []string
	for _, child := range withTarget(child) {
		var exact, byName string
		if recorded, local := remote.Path(parent.Location); local && recorded != "" {
			if !rooted(recorded) {
				exact = beside(child, recorded)
			}
			byName = beside(child, path.Base(filepath.ToSlash(recorded)))
		} else if u, err := url.Parse(parent.Location); err == nil && !local {
			if c, err := url.Parse(child); err == nil && c.Scheme == u.Scheme && c.Host == u.Host {
				u.User = c.User
				exact = u.String()
			}
			if name := storage.Name(parent.Location); name != "" {
				byName = beside(child, name)
			}
		}
		places = append(places, exact, byName, ByDigest(child, parent.Digest))
		if exact != "" { // This is where a forced push keeps what it replaces.
			places = append(places, ByDigest(exact, parent.Digest))
		}
	}
	var distinct []string
	for _, place := range places {
		if place != "" && !slices.Contains(distinct, place) {
			distinct = append(distinct, place)
		}
	}
	return distinct
}

// withTarget returns a location and, if it is a symbolic link, the file that it leads to.
func withTarget(location string) []string {
	if file, local := remote.Path(location); local {
		if target, err := filepath.EvalSymlinks(file); err == nil && realFolder(target) != realFolder(file) {
			return []string{location, target}
		}
	}
	return []string{location}
}
