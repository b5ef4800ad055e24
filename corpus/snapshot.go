package corpus

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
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

// index is a snapshot's block maps, with the way from a place to its hashes.
type index struct {
	maps   cluster.Maps
	hashes map[int]*hashfile.File // by image
}

func (s *snapshot) index() (*index, error) {
	x := &index{maps: cluster.Maps{}, hashes: map[int]*hashfile.File{}}
	for _, r := range s.Records {
		m, err := r.DecodeMap(false)
		if err != nil {
			return nil, s.damaged(err)
		}
		x.maps[r.Number], x.hashes[r.Number] = m, s.hashes[r.HashFile]
	}
	if err := x.maps.Check(); err != nil {
		return nil, s.damaged(err)
	}
	return x, nil
}

// rank is where the hashes of an extent's blocks start in their owner's file.
func (x *index) rank(e cluster.Extent) int64 {
	rank, _ := x.maps[e.To.Image].Rank(e.To.Block, e.Count)
	return rank
}

// readHashes fills the start of p with the hashes of an extent's blocks.
func (x *index) readHashes(p []byte, e cluster.Extent) error {
	return x.hashes[e.To.Image].ReadHashes(p[:e.Count*hashfile.HashSize], x.rank(e))
}

// leaves gives the leaves of an image's hash tree without reading the image,
// and then fails unless they make its digest.
func (x *index) leaves(ctx context.Context, r *catalog.Record, visit func(off int64, leaves *hashtree.Node) error) error {
	m, tree := x.maps[r.Number], hashtree.NewBuilder(r.Size)
	var next int64 // the first block of the units that are still to do
	var node hashtree.Node
	for whole := range m.All() {
		for next = max(next, whole.Block-whole.Block%hashtree.Fanout); next < whole.End(); next += hashtree.Fanout {
			clear(node[:])
			for e := range m.Between(next, next+hashtree.Fanout) {
				if err := x.readHashes(node[(e.Block-next)*hashfile.HashSize:], e); err != nil {
					return err
				}
			}
			tree.Add(next*blockSize, node.Sum())
			if err := errors.Join(ctx.Err(), visit(next*blockSize, &node)); err != nil {
				return err
			}
		}
	}
	if tree.Digest() != r.Digest {
		return catalog.Damaged(r.Name, errors.New("its stored hashes do not make its digest"))
	}
	return nil
}
