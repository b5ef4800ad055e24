package corpus

import (
	"context"
	"errors"
	"io/fs"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/hashtree"
)

// Check reads every image and every stored hash. The images' states are OK only
// where their content is as recorded, and the error is an ErrStale unless all are.
// With any other error there are no images.
func (l *Library) Check(ctx context.Context) ([]Image, error) {
	s, x, err := l.indexed(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	images := describeAll(s.Records)
	var problems []error
	for i, r := range s.Records {
		if err := x.checkHashes(ctx, r); err != nil {
			return nil, err
		}
		switch err := l.checkContent(ctx, x, r); {
		case err == nil:
			images[i].State = OK
		case !errors.Is(err, ErrStale):
			return nil, err
		case errors.Is(err, fs.ErrNotExist):
			images[i].State, problems = Missing, append(problems, err)
		default:
			images[i].State, problems = Changed, append(problems, err)
		}
	}
	return images, errors.Join(problems...)
}

// checkHashes fails unless the stored hashes of an image's blocks make its digest.
func (x *index) checkHashes(ctx context.Context, r *catalog.Record) error {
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
			if err := ctx.Err(); err != nil {
				return err
			}
		}
	}
	if tree.Digest() != r.Digest {
		return catalog.Damaged(r.Name, errors.New("its stored hashes do not make its digest"))
	}
	return nil
}

func (l *Library) checkContent(ctx context.Context, x *index, r *catalog.Record) error {
	sums, err := x.hashes[r.Number].Sums()
	if err != nil {
		return err
	}
	img, err := l.reopen(ctx, r)
	if err != nil {
		return err
	}
	defer img.Close()
	sumsAgree := true
	err = l.compare(ctx, r, img, func(u *unit) error {
		for i, sum := range u.sums {
			if rank, owned := x.maps[r.Number].Rank(u.first+int64(i), 1); owned && hashfile.SumAt(sums, rank) != sum {
				sumsAgree = false
			}
		}
		return nil
	})
	if err == nil && !sumsAgree {
		return catalog.Damaged(r.Name, errors.New("its stored checksums are wrong"))
	}
	return err
}
