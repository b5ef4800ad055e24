package corpus

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/chunk"
)

const blockSize = chunk.Size

// What a library keeps in its folder.
const (
	catalogFile = "library.db"
	lockFile    = "library.lock"
	hashFolder  = "library.hashes"
)

// snapshot is a library as it was at one moment. It holds no lock: later changes
// write new hash files and unlink old ones, which stay readable while they are open.
type snapshot struct {
	*catalog.Catalog
	dir    string
	hashes map[int]*hashfile.File // by serial number
}

func (l *Library) snapshot(ctx context.Context) (*snapshot, error) {
	s := &snapshot{dir: l.Dir, hashes: map[int]*hashfile.File{}}
	err := catalog.Read(ctx, filepath.Join(l.Dir, catalogFile), func(c *catalog.Catalog) error {
		s.Catalog = c
		for _, r := range c.Records {
			file, err := hashfile.Open(s.hashPath(r.HashFile), r.Owned)
			if _, fromSystem := errors.AsType[*fs.PathError](err); fromSystem && !errors.Is(err, fs.ErrNotExist) {
				return err
			} else if err != nil {
				return s.damaged(err)
			}
			s.hashes[r.HashFile] = file
		}
		return nil
	})
	if err == nil {
		return s, nil
	}
	s.close()
	if s.Catalog == nil && errors.Is(err, fs.ErrNotExist) {
		return nil, l.absent()
	}
	return nil, err
}

func (l *Library) absent() error {
	return fmt.Errorf("there is no library in %s; make one with ovc library add", l.Dir)
}

func (s *snapshot) close() {
	for _, file := range s.hashes {
		file.Close()
	}
}

func (s *snapshot) damaged(cause error) error { return catalog.Damaged(s.dir, cause) }

func (s *snapshot) hashPath(serial int) string {
	return filepath.Join(s.dir, hashFolder, strconv.Itoa(serial))
}

func (s *snapshot) named(name string) (*catalog.Record, error) {
	i := slices.IndexFunc(s.Records, func(r *catalog.Record) bool { return r.Name == name })
	if i < 0 {
		return nil, fmt.Errorf("the library in %s has no image named %q; ovc library ls shows the names", s.dir, name)
	}
	return s.Records[i], nil
}
