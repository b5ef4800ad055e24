package bases

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/hashtree"
)

// scanned is what scan learns of one unit.
type scanned struct {
	hash  hashtree.Hash
	sums  unitSums // if there is a takeSums
	hints unitSums // if there is a summary
}

// scan reads a base once, and returns its digest. It calls keep in order with each
// unit that holds data. Either of summary and takeSums may be nil.
func scan(
	ctx context.Context, base image.Image, threads int, summary *summary,
	takeSums func(unit []byte, sums *unitSums), keep func(off int64, u *scanned) error,
) (hashtree.Hash, error) {
	builder := hashtree.NewBuilder(base.Size())
	err := hashtree.Walk(ctx, base, threads,
		func(u *scanned, _ int64, unit []byte) {
			u.hash = hashOf(unit)
			if takeSums != nil {
				takeSums(unit, &u.sums)
			}
			if summary != nil {
				u.hints.setHints(unit)
			}
		},
		func(u *scanned, off int64) error {
			if builder.Add(off, u.hash); u.hash == (hashtree.Hash{}) {
				return nil
			}
			if summary != nil {
				summary.add(off, u.hash, &u.hints)
			}
			return keep(off, u)
		})
	digest := builder.Digest()
	if err == nil && summary != nil {
		summary.finish(digest)
	}
	return digest, err
}

func hashOf(unit []byte) hashtree.Hash {
	var leaves hashtree.Node
	leaves.SetLeaves(unit)
	return leaves.Sum()
}
