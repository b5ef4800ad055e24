package atomicfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Policy says which existing files an output may replace.
type Policy struct {
	// Force allows replacing regular files other than the Inputs.
	Force  bool
	Inputs []fs.FileInfo
	// Private keeps the outputs, and a folder that is made for them, from other users.
	Private bool
}

// Protect adds the files at paths to the inputs.
func (p *Policy) Protect(paths ...string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			p.Inputs = append(p.Inputs, info)
		}
	}
}

// ProtectOpen adds the file that r reads to the inputs, if r is a file.
func (p *Policy) ProtectOpen(r io.Reader) {
	if file, ok := r.(interface{ Stat() (fs.FileInfo, error) }); ok {
		if info, err := file.Stat(); err == nil {
			p.Inputs = append(p.Inputs, info)
		}
	}
}

type existsError string

func (path existsError) Error() string {
	return string(path) + " already exists; choose another name or pass --force"
}
func (existsError) Unwrap() error { return fs.ErrExist }

func exists(path string) error { return existsError(path) }

// taken reports whether anything has that name, without following a link.
func taken(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// resolve checks that path may be written, and follows it if it is a link.
func (p Policy) resolve(path string) (string, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if !p.Force && taken(path) { // by a link that leads nowhere
			return "", exists(path)
		}
		return path, checkNew(path)
	}
	if err != nil {
		return "", err
	}
	for _, input := range p.Inputs {
		if os.SameFile(info, input) {
			return "", fmt.Errorf("%s is an input and is never overwritten; choose another output", path)
		}
	}
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s exists and is not a regular file; choose another output", path)
	}
	if !p.Force {
		return "", exists(path)
	}
	return filepath.EvalSymlinks(path)
}
