// Package stem takes the extensions off the names of images.
package stem

import (
	"path/filepath"
	"regexp"
)

var extensions = regexp.MustCompile(`(?i)(\.[a-z][a-z0-9]{0,5})??(\.(gz|gzip|xz|zst|zstd))?$`)

// Of returns the name of the file at path without its extension, or without
// both if the last is a compression's: "cloud" for "vms/cloud.qcow2.xz". The end
// of a version number, as in "debian-12.5", is no extension.
func Of(path string) string {
	name := filepath.Base(path)
	if end := extensions.FindStringIndex(name)[0]; end > 0 {
		return name[:end]
	}
	return name
}
