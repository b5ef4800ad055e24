package image

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"
)

// The roles in which one file names another.
const (
	roleBacking = "backing file"
	roleData    = "data file"
	roleExtent  = "extent"
)

// openNamed opens a file that another names, and returns the path by which it
// was reached. A relative name starts from the folder of spelled, the path of
// that other: like QEMU, it does not follow a symbolic link to the image first.
func (o *chainOpener) openNamed(spelled, role, name string) (*rawFile, string, error) {
	hint := "put it there"
	if role == roleBacking {
		hint += ", or " + rebaseHint
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		return nil, "", fmt.Errorf("its %s has the unusable name %q", role, name)
	}
	if !filepath.IsAbs(name) {
		// Join would cancel ".." against a folder that may be a link.
		folder, _ := filepath.Split(spelled)
		name = folder + name
	}
	path, err := resolve(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", fmt.Errorf("its %s %s: %w; %s", role, name, fs.ErrNotExist, hint)
	} else if err != nil {
		return nil, "", fmt.Errorf("its %s %s: %w", role, name, err)
	}
	var file *rawFile
	if o.opts.AllowOutsideBacking {
		file, err = openRaw(path)
	} else {
		file, err = openBeside(o.owner.files[0].path, role, path)
	}
	return file, name, err
}

// openBeside opens a resolved path only if it is in the folder of top, or below.
func openBeside(top, role, path string) (*rawFile, error) {
	const hint = "if you trust the image, pass --allow-outside-backing"
	folder, _ := filepath.Split(top)
	folder, err := resolve(folder + ".")
	if err != nil {
		return nil, err
	}
	relative, err := filepath.Rel(folder, path)
	if err != nil || !filepath.IsLocal(relative) {
		return nil, fmt.Errorf("its %s %s is outside %s; %s", role, path, folder, hint)
	}
	// OpenInRoot holds even if a link is swapped in after the check above.
	file, err := openRawWith(path, func() (*os.File, error) { return os.OpenInRoot(folder, relative) })
	if err == nil && !file.info.Mode().IsRegular() {
		return nil, errors.Join(fmt.Errorf("its %s %s is a device; %s", role, path, hint), file.file.Close())
	}
	return file, err
}

// resolve returns the absolute form of path with no symbolic link in it.
func resolve(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	// The working directory may itself be spelled through a link.
	cwd, err := os.Getwd()
	if err != nil {
		return "", err
	}
	if cwd, err = filepath.EvalSymlinks(cwd); err != nil {
		return "", err
	}
	return filepath.Join(cwd, path), nil
}
