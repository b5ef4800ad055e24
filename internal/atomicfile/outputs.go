package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// Outputs is a set of files that are published together.
type Outputs struct {
	Files []*File

	paths     []string
	force     bool
	private   bool
	newFolder string // a folder to create around the files, or ""
}

// One starts the single output at path.
func One(path string, policy Policy) (*Outputs, error) {
	o := &Outputs{force: policy.Force, private: policy.Private}
	return o, o.add(Plain(path), policy)
}

// Folder starts outputs with the given names in dir, which need not exist.
func Folder(dir string, names []string, policy Policy) (*Outputs, error) {
	o := &Outputs{force: policy.Force, private: policy.Private}
	dir = Plain(dir)
	switch info, err := os.Stat(dir); {
	case errors.Is(err, fs.ErrNotExist):
		if o.newFolder = filepath.Clean(dir); taken(o.newFolder) {
			return nil, fmt.Errorf("%s is a link that leads nowhere; create its folder, or choose another name", dir)
		}
	case err != nil:
		return nil, err
	case !info.IsDir():
		return nil, fmt.Errorf("%s is a file, and this output is a folder; choose another name", dir)
	}
	for _, name := range names {
		err := fmt.Errorf("%q is not a usable file name on this system", name)
		if filepath.IsLocal(name) && filepath.Base(name) == name {
			err = o.add(filepath.Join(dir, name), policy)
		}
		if err != nil {
			o.Discard()
			return nil, err
		}
	}
	return o, nil
}

func (o *Outputs) add(path string, policy Policy) error {
	path, err := policy.resolve(path)
	if err != nil {
		return err
	}
	file, err := create(o.workFolder(path), o.mode(0o666))
	if err != nil {
		return err
	}
	if old, err := os.Stat(path); err == nil {
		// A private image must not become readable by being replaced. Not every filesystem has modes.
		_ = file.Chmod(o.mode(old.Mode().Perm()))
	}
	o.Files, o.paths = append(o.Files, file), append(o.paths, path)
	return nil
}

func (o *Outputs) mode(widest fs.FileMode) fs.FileMode {
	if o.private {
		return widest & 0o700
	}
	return widest
}

// workFolder is the existing folder in which the output for path is written.
func (o *Outputs) workFolder(path string) string {
	if o.newFolder != "" {
		return filepath.Dir(o.newFolder)
	}
	return filepath.Dir(path)
}

// Folder is an existing folder beside the first output, where there is room for its like.
func (o *Outputs) Folder() string { return o.workFolder(o.paths[0]) }

// Scratch returns a scratch file in Folder.
func (o *Outputs) Scratch() (*File, error) { return Scratch(o.Folder()) }

// Discard releases the files and removes those that were not published.
func (o *Outputs) Discard() {
	for _, file := range o.Files {
		file.Discard()
	}
}

// Publish syncs the files and names them. If it fails, what was there before is
// there still, unless only the last sync of the folder failed: then the new files
// are. If it is killed, old and new files are never left side by side.
func (o *Outputs) Publish() error {
	return o.PublishChecked(func([]string) error { return nil })
}

// PublishChecked is Publish with a last check, which gets a temporary path for each
// closed file. A relative path leads to the same place from there as from the final name.
func (o *Outputs) PublishChecked(check func(paths []string) error) error {
	var hidden []string
	for i, file := range o.Files {
		if err := file.finish(o.workFolder(o.paths[i])); err != nil {
			return WriteError(o.paths[i], err)
		}
		hidden = append(hidden, file.hidden)
	}
	if o.newFolder != "" {
		return o.publishFolder(check)
	}
	if err := check(hidden); err != nil {
		return err
	}
	if err := o.publishInPlace(); err != nil {
		return err
	}
	for _, path := range o.paths {
		if err := SyncFolder(filepath.Dir(path)); err != nil {
			return err
		}
	}
	return nil
}

func (o *Outputs) publishFolder(check func(paths []string) error) error {
	parent := filepath.Dir(o.newFolder)
	staging := hiddenPath(parent)
	if err := os.Mkdir(staging, o.mode(0o777)); err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	var staged []string
	for i, file := range o.Files {
		staged = append(staged, filepath.Join(staging, filepath.Base(o.paths[i])))
		if err := file.moveTo(staged[i], false); err != nil {
			return err
		}
	}
	if err := check(staged); err != nil {
		return err
	}
	if err := SyncFolder(staging); err != nil {
		return err
	}
	if err := os.Rename(staging, o.newFolder); err != nil {
		return fmt.Errorf("creating %s: %w", o.newFolder, Cause(err))
	}
	return SyncFolder(parent)
}

func (o *Outputs) publishInPlace() (err error) {
	if len(o.Files) == 1 {
		return o.Files[0].moveTo(o.paths[0], o.force)
	}
	// A new disk beside an old memory image would ruin the guest, so all the old
	// files step aside before the first new one appears.
	aside := map[string]string{}
	published := 0
	defer func() {
		if err != nil {
			for _, path := range o.paths[:published] {
				err = errors.Join(err, os.Remove(path))
			}
		}
		for path, old := range aside {
			if err != nil {
				err = errors.Join(err, os.Rename(old, path))
			} else {
				_ = os.Remove(old)
			}
		}
	}()
	for _, path := range o.paths {
		if o.force && taken(path) {
			old := hiddenPath(filepath.Dir(path)) + ".old"
			if err := os.Rename(path, old); err != nil {
				return err
			}
			aside[path] = old
		}
	}
	for ; published < len(o.Files); published++ {
		if err := o.Files[published].moveTo(o.paths[published], false); err != nil {
			return err
		}
	}
	return nil
}

// SyncFolder makes the names in dir durable, where the system can.
func SyncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Folders cannot be synced there.
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	if err := folder.Sync(); err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
