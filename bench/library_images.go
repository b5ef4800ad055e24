package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/internal/vm"
)

// libraryFolder holds the unpacked images. It is in the base's folder, so that it goes when the base does.
const libraryFolder = "library"

var libraryImages = flag.Int("library-images", len(members), "how many images the library suite uses")

// member is an image of the library suite. It is the base, a launch VM, or the
// base's files with packages unpacked over them on a new filesystem.
type member struct {
	name   string
	unpack []string
	// use is what the guest runs once it has booted.
	use string
}

var (
	webFamily      = []string{"apache2", "php-cli", "php-mysql", "php-xml"}
	compilerFamily = []string{"gcc", "libc6-dev", "make"}
	databaseFamily = []string{"postgresql-15"}
)

// members alternate between the families, so that any first few are a mix.
var members = []member{
	{name: baseFolder, use: "true"},
	{"web-wiki", append(webFamily, "dokuwiki"), "php8.2 -v && apache2 -v"},
	{name: "redis", use: "redis-server --version"},
	{"web-proxy", append(webFamily, "haproxy"), "php8.2 -v && haproxy -v"},
	{"build-c", append(compilerFamily, "git"), "echo 'int main(){}' | gcc -x c -o /tmp/a - && git --version"},
	{name: "diskonly", use: "nginx -v && git --version"},
	{"build-cpp", append(compilerFamily, "g++"), "echo 'int main(){}' | g++ -x c++ -o /tmp/a -"},
	{"db-plain", append(databaseFamily, "rsync"), "/usr/lib/postgresql/15/bin/postgres --version"},
	{name: "speech", use: "python3 -c 'import pocketsphinx'"},
	{"db-pooled", append(databaseFamily, "pgbouncer", "python3-psycopg2"), "/usr/lib/postgresql/15/bin/postgres --version && pgbouncer --version"},
	{name: "upgrade", use: "curl --version"},
	{name: "numpy", use: "python3 -c 'import numpy'"},
}

// unpackOver copies the files of the disk $1 to the folder $2 and unpacks the packages in $3 over them.
const unpackOver = `
mkdir "$2"
debugfs -R "rdump / $2" "$1?offset=1048576"
for deb in "$3"/*.deb; do dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C "$2"; done
`

// disk returns the path of a member's image, building it on first use.
func (l *lab) disk(ctx context.Context, m member) (string, error) {
	dir, err := l.base(ctx)
	if i := slices.IndexFunc(workloads, func(w workload) bool { return w.name == m.name }); i >= 0 {
		dir, err = l.launch(ctx, workloads[i])
	}
	if err != nil || m.unpack == nil {
		return filepath.Join(dir, vm.DiskFile), err
	}
	if err := os.MkdirAll(l.path(baseFolder, libraryFolder), 0o755); err != nil {
		return "", err
	}
	dir = l.path(baseFolder, libraryFolder, m.name)
	return filepath.Join(dir, vm.DiskFile), vm.FillOnce(ctx, dir, func(dir string) error {
		log.Printf("building the %s image", m.name)
		return l.inTempDir(func(temp string) error {
			root, debs := filepath.Join(temp, "root"), filepath.Join(temp, "debs")
			if _, _, err := l.downloadDebs(ctx, append([]string{"install"}, m.unpack...), debs); err != nil {
				return err
			}
			if _, err := run(ctx, shell(unpackOver, l.path(baseFolder, vm.DiskFile), root, debs)...); err != nil {
				return err
			}
			return vm.MakeDisk(ctx, filepath.Join(dir, vm.DiskFile), diskSize, "-d", root)
		})
	})
}

// remembered returns the value that was kept under a name for this build of disk,
// or else the one that compute gives, which it keeps.
func remembered[T any](l *lab, disk, name string, again bool, compute func() (T, error)) (value T, err error) {
	path := filepath.Join(filepath.Dir(disk), name+".json")
	if text, err := os.ReadFile(path); !again && !errors.Is(err, fs.ErrNotExist) {
		return value, errors.Join(err, json.Unmarshal(text, &value))
	}
	if value, err = compute(); err != nil {
		return value, err
	}
	text, err := json.Marshal(value)
	temp := filepath.Join(l.scratch, name)
	if err := errors.Join(err, os.WriteFile(temp, text, 0o644)); err != nil {
		return value, err
	}
	return value, os.Rename(temp, path)
}
