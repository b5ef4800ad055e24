package analyze

import (
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/plan"
)

// Recheck reads the job's images again and fails if one is not as Run saw it.
// File times cannot tell: a guest writes to its RAM file through a mapping.
func Recheck(ctx context.Context, job *plan.Job, p *plan.Plan) error {
	for i, input := range slices.Concat(job.Bases, job.Launch) {
		sum, err := checksum(ctx, input.Content, job.Threads)
		if err != nil {
			return err
		}
		if sum != p.Checksums[i] {
			return input.Changed()
		}
	}
	return nil
}

// checksumUnit returns a unit's term of its image's checksum, which is 0 exactly
// when the unit is all zeros.
func checksumUnit(unit []byte, off int64) uint64 {
	if chunk.Zero(unit) {
		return 0
	}
	digest := xxhash.NewWithSeed(uint64(off))
	_, _ = digest.Write(unit) // A hash's Write cannot fail.
	return digest.Sum64() | 1
}

func checksum(ctx context.Context, img image.Image, threads int) (total uint64, err error) {
	err = hashtree.Walk(ctx, img, threads,
		func(sum *uint64, off int64, unit []byte) { *sum = checksumUnit(unit, off) },
		func(sum *uint64, _ int64) error {
			total += *sum
			return nil
		})
	return total, err
}
