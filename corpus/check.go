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
func (l *Library) Check(ctx context.Context) ([]Image, error) {
	s, err := l.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	x, err := s.index()
	if err != nil {
		return nil, err
	}
	images := describeAll(s.Records)
	var problems []error
	for i, r := range s.Records {
		if err := x.leaves(ctx, r, func(int64, *hashtree.Node) error { return nil }); err != nil {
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
