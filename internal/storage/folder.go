package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/remote"
)

// folder is the file system.
type folder struct{}

func pathOf(location string) string {
	path, _ := remote.Path(location)
	return path
}

func (folder) List(_ context.Context, location string, _ int) (entries []Entry, err error) {
	files, err := os.ReadDir(pathOf(location))
	for _, file := range files {
		path := filepath.Join(pathOf(location), file.Name())
		if file.IsDir() {
			entries = append(entries, Entry{Name: file.Name() + "/", Location: path + string(filepath.Separator)})
		} else if listed(file.Name()) {
			entry := Entry{Name: file.Name(), Location: path}
			if info, err := os.Stat(path); err == nil {
				entry.Size = info.Size()
			}
			entries = append(entries, entry)
		}
	}
	return entries, atomicfile.Cause(err)
}

// Version is the size and the header, which has an overlay's digest.
func (folder) Version(_ context.Context, location string) (Version, error) {
	info, err := os.Stat(pathOf(location))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return Absent, nil
	case err != nil:
		return Absent, atomicfile.Cause(err)
	case !info.Mode().IsRegular():
		return Absent, errors.New("it exists and is not a regular file; choose another name")
	}
	file, err := os.Open(pathOf(location))
	if err != nil {
		return Absent, atomicfile.Cause(err)
	}
	defer file.Close()
	header, err := io.ReadAll(io.LimitReader(file, format.HeaderSize))
	return Version(fmt.Sprintf("%d %x", info.Size(), header)), atomicfile.Cause(err)
}

func (f folder) Put(ctx context.Context, location string, old Version, content Content) error {
	path := pathOf(location)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	// Whoever else is bringing the same content has the part, and may put it at this location.
	part, err := claim(ctx, filepath.Join(filepath.Dir(path), "."+content.ID()+".partial"))
	if err != nil {
		return err
	}
	defer part.release()
	if err := f.expect(ctx, path, old); err != nil {
		return err
	}
	if err := fill(ctx, part.File, content); err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil {
		// A private overlay must not become readable by being replaced. Not every filesystem has modes.
		_ = part.Chmod(info.Mode().Perm())
	}
	err = f.change(ctx, path, old, func() error { return part.rename(path) })
	if errors.Is(err, ErrConflict) {
		_ = part.Truncate(0) // At worst it stays, as after an interruption.
	}
	return err
}

// fill completes a part, of which it keeps what is intact.
func fill(ctx context.Context, part *os.File, content Content) error {
	have := content.Intact(io.NewSectionReader(part, 0, content.Size()))
	if err := part.Truncate(have); err != nil {
		return err
	}
	rest := content.From(ctx, have)
	defer rest.Close()
	if _, err := io.Copy(io.NewOffsetWriter(part, have), rest); err != nil {
		return err
	}
	return part.Sync()
}

func (f folder) expect(ctx context.Context, path string, version Version) error {
	now, err := f.Version(ctx, path)
	if err == nil && now != version {
		return ErrConflict
	}
	return err
}

// change calls do while path has a version and no other writer can change it.
func (f folder) change(ctx context.Context, path string, version Version, do func() error) error {
	lock, err := claim(ctx, filepath.Join(filepath.Dir(path), ".ovc-lock"))
	if err != nil {
		return err
	}
	defer lock.release()
	if err := f.expect(ctx, path, version); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return atomicfile.SyncFolder(filepath.Dir(path))
}

func (f folder) Copy(ctx context.Context, from string, version Version, to string) error {
	return f.change(ctx, pathOf(from), version, func() error {
		if err := f.expect(ctx, to, Absent); err != nil {
			return err
		}
		target, err := filepath.EvalSymlinks(pathOf(from))
		if err != nil || os.Link(target, pathOf(to)) == nil {
			return err
		}
		return copyFile(target, pathOf(to)) // Not every filesystem has links.
	})
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	out, err := atomicfile.One(to, atomicfile.Policy{})
	if err != nil {
		return err
	}
	defer out.Discard()
	if _, err := io.Copy(out.Files[0].File, source); err != nil {
		return atomicfile.WriteError(to, err)
	}
	return out.Publish()
}
