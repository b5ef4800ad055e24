// Package atomicfile writes files that appear under their names only when they
// are whole and on disk.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// File is an output that has no name yet. On Linux it has none at all, so even
// a kill leaves nothing; elsewhere it is a hidden file that ends in ".partial".
type File struct {
	*os.File
	hidden string // its path, once it has one
}

// Scratch returns a private file in dir that goes when it is closed, or the process dies.
func Scratch(dir string) (*File, error) {
	file, err := openUnnamed(dir, 0o600)
	if err != nil {
		file, err = createVanishing(hiddenPath(dir))
	}
	if err != nil {
		return nil, &fs.PathError{Op: cannotWrite, Path: dir, Err: Cause(err)}
	}
	MakeSparse(file)
	return &File{File: file}, nil
}

// InTempDir gives the way out of a failure to make a file in os.TempDir.
func InTempDir(err error) error {
	return fmt.Errorf("%w; set %s to a folder with room", err, TempVariable)
}

const cannotWrite = "cannot write in the folder"

func create(dir string, mode fs.FileMode) (*File, error) {
	if file, err := openUnnamed(dir, mode); err == nil {
		return &File{File: file}, nil
	}
	hidden := hiddenPath(dir)
	file, err := os.OpenFile(hidden, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", cannotWrite, dir, Cause(err))
	}
	MakeSparse(file)
	return &File{File: file, hidden: hidden}, nil
}

// Cause strips the temporary path from an error of this package's files.
func Cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if linkErr, ok := errors.AsType[*os.LinkError](err); ok {
		return linkErr.Err
	}
	return err
}

// WriteError names the output at path in an error from writing it, or returns nil.
func WriteError(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("writing %s: %w; free some space or write elsewhere", path, Cause(err))
	}
	return fmt.Errorf("writing %s: %w", path, Cause(err))
}

func hiddenPath(dir string) string {
	return filepath.Join(dir, ".ovc-"+rand.Text()[:12]+".partial")
}

// Discard closes the file and, unless it was published, removes it.
func (f *File) Discard() {
	_ = f.Close()
	if f.hidden != "" {
		_ = os.Remove(f.hidden)
	}
}

// finish syncs and closes the file, leaving it under a hidden name in dir.
func (f *File) finish(dir string) error {
	if err := f.Sync(); err != nil {
		return err
	}
	if f.hidden == "" {
		hidden := hiddenPath(dir)
		if err := linkUnnamed(f.File, hidden); err != nil {
			return err
		}
		f.hidden = hidden
	}
	return f.Close()
}

// moveTo names a finished file. Without replace, a file at path is an error.
func (f *File) moveTo(path string, replace bool) error {
	if !replace {
		// A link fails atomically if the name is taken. Not every filesystem has links.
		if err := os.Link(f.hidden, path); err == nil {
			return nil
		}
		if taken(path) {
			return exists(path)
		}
	}
	if err := os.Rename(f.hidden, path); err != nil {
		return err
	}
	f.hidden = ""
	return nil
}
