package corpus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/lockfile"
)

// change is a snapshot that is being altered. Its new hash files mean nothing
// until the one transaction that names them in the catalog.
type change struct {
	*snapshot
	library *Library
	touched map[int]bool // images that were added, altered or removed
}

// change runs alter as the only writer, and commits what it did unless it fails.
func (l *Library) change(ctx context.Context, create bool, alter func(*change) error) error {
	path := filepath.Join(l.Dir, catalogFile)
	absent := func() bool {
		_, err := os.Stat(path)
		return errors.Is(err, fs.ErrNotExist)
	}
	if !create && absent() {
		return l.absent()
	}
	if err := os.MkdirAll(filepath.Join(l.Dir, hashFolder), 0o777); err != nil {
		return err
	}
	lock, err := l.lock(ctx)
	if err != nil {
		return err
	}
	defer lock.Close()
	if absent() {
		if err := catalog.Create(ctx, path); err != nil {
			return err
		}
		if err := atomicfile.SyncFolder(l.Dir); err != nil {
			return err
		}
	}
	s, err := l.snapshot(ctx)
	if err != nil {
		return err
	}
	c, live := &change{snapshot: s, library: l, touched: map[int]bool{}}, s.fileNumbers()
	defer func() {
		s.close()
		s.sweep(live)
	}()
	if err := alter(c); err != nil || len(c.touched) == 0 {
		return err
	}
	if err := atomicfile.SyncFolder(filepath.Join(l.Dir, hashFolder)); err != nil {
		return err
	}
	if err := c.Write(ctx, path, c.touched); err != nil {
		live = append(live, s.fileNumbers()...) // Either catalog may be the one on disk.
		return err
	}
	live = s.fileNumbers()
	return nil
}

func (l *Library) lock(ctx context.Context) (io.Closer, error) {
	for told := false; ; told = true {
		lock, err := lockfile.Try(filepath.Join(l.Dir, lockFile))
		switch {
		case lock != nil || err != nil:
			return lock, err
		case l.NoWait:
			return nil, fmt.Errorf("%s: %w; try again later", l.Dir, ErrBusy)
		case !told:
			l.warn("waiting for another process to finish changing", l.Dir)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (s *snapshot) fileNumbers() (serials []int) {
	for _, r := range s.Records {
		serials = append(serials, r.HashFile)
	}
	return serials
}

// sweep removes the other hash files: replaced ones, and those of a change that
// failed or was killed. What it cannot remove is left for the next change.
func (s *snapshot) sweep(live []int) {
	entries, _ := os.ReadDir(filepath.Join(s.dir, hashFolder))
	for _, entry := range entries {
		if serial, err := strconv.Atoi(entry.Name()); err == nil && !slices.Contains(live, serial) {
			_ = os.Remove(s.hashPath(serial))
		}
	}
}

// newHashFile gives an image a new, empty hash file.
func (c *change) newHashFile(r *catalog.Record) (*hashfile.File, error) {
	c.Serial++
	file, err := hashfile.Create(c.hashPath(c.Serial))
	if err == nil {
		r.HashFile, c.hashes[c.Serial] = c.Serial, file
	}
	return file, err
}
