package corpus

import (
	"context"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/hashfile"
)

// index is a snapshot's block maps, with the way from a place to its hashes.
type index struct {
	maps   cluster.Maps
	hashes map[int]*hashfile.File // by image
}

// indexed takes a snapshot, which the caller closes, with its index.
func (l *Library) indexed(ctx context.Context) (*snapshot, *index, error) {
	s, err := l.snapshot(ctx)
	if err != nil {
		return nil, nil, err
	}
	x, err := s.index()
	if err != nil {
		s.close()
		return nil, nil, err
	}
	return s, x, nil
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
