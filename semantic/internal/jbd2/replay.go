package jbd2

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

// Replayed reads a filesystem as it will be once its journal is recovered.
type Replayed struct {
	journal *Journal
	dev     *volume.Device
	latest  map[int64]logged
}

// Replay applies the committed transactions to a view of dev. It writes nothing.
func (j *Journal) Replay(ctx context.Context, dev *volume.Device) (*Replayed, error) {
	r := &Replayed{j, dev, map[int64]logged{}}
	for s := j.newScanner(); ; {
		t, err := s.next(ctx)
		if err != nil {
			return nil, err
		}
		if t == nil {
			return r, j.checkFastCommits(s.sequence)
		}
		for _, block := range t.blocks {
			if block.target < 0 || block.target >= dev.Size()/j.blockSize {
				return nil, volume.Damaged("the journal writes to block %d, outside the volume", block.target)
			}
			r.latest[block.target] = block
		}
		// A revoke cancels the copies in its own transaction and in earlier ones.
		for _, target := range t.revoked {
			delete(r.latest, target)
		}
	}
}

// Read implements volume.Reader.
func (r *Replayed) Read(p []byte, off int64) error {
	if err := r.dev.Read(p, off); err != nil {
		return err
	}
	size := r.journal.blockSize
	for len(p) > 0 {
		within := off % size
		part := p[:min(int64(len(p)), size-within)]
		if block, ok := r.latest[off/size]; ok {
			if err := r.journal.file.Read(part, block.position*size+within); err != nil {
				return err
			}
			if block.escaped && within < int64(len(magic)) {
				copy(part, magic[within:])
			}
		}
		p, off = p[len(part):], off+int64(len(part))
	}
	return nil
}

// Written returns the bytes of the filesystem that recovery writes to.
func (r *Replayed) Written() ranges.Set {
	size := r.journal.blockSize
	list := make([]image.Range, 0, len(r.latest))
	for target := range r.latest {
		list = append(list, image.Range{Start: target * size, End: (target + 1) * size})
	}
	return ranges.Of(list)
}
