package analyze

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/hashtree"
	"ovc.example/ovc/internal/pipeline"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/store"
)

// Recheck reads the job's images again. It fails if one is not as Run saw it,
// which file times cannot tell: a guest writes to its RAM file through a mapping.
//
// In the same pass it compares the launch images with the views, which read them
// through the maps of the written overlay. A difference outside what is free is
// a format.ErrDamaged.
func Recheck(ctx context.Context, job *plan.Job, p *plan.Plan, views []store.View) error {
	var total int64
	for _, view := range views {
		total += store.DataSize(view.Image)
	}
	advance := job.Progress.Stage("checking", total)
	var difference error // A changed base explains it, and that may show only later.
	for i, launch := range job.Launch {
		found, err := recheck(ctx, job, &launch, views[i], advance)
		switch {
		case err != nil:
			return err
		case found.launchChecksum != p.Checksums[len(job.Bases)+i]:
			return launch.Changed()
		case launch.Base != format.NoBase && found.baseChecksum != p.Checksums[launch.Base]:
			return job.Bases[launch.Base].Changed()
		case found.differs:
			difference = format.Damaged(launch.Name, fmt.Errorf("it differs from %s", launch.Path))
		}
	}
	return difference
}

// rechecked is what a unit, or a whole image, turned out to hold.
type rechecked struct {
	off                          int64
	launchChecksum, baseChecksum uint64
	differs                      bool
}

// comparison is one thread's buffers for a unit.
type comparison struct {
	launch, base, mapped [hashtree.UnitSize]byte
}

func recheck(ctx context.Context, job *plan.Job, launch *plan.Input, view store.View, advance func(int64)) (all rechecked, err error) {
	images := []image.Image{launch.Content, view}
	var base image.Image
	if launch.Base != format.NoBase {
		base = job.Bases[launch.Base].Content
		images = append(images, base)
	}
	all.differs = view.Size() != launch.Content.Size() || view.Image.Base != launch.Base
	units, buffers := hashtree.NewUnits(images...), make([]comparison, job.Threads)
	err = pipeline.Run(ctx, job.Threads, pipeline.Stages[rechecked]{
		Feed: func(unit *rechecked) (more bool, err error) {
			unit.off, more, err = units.Next()
			return more, err
		},
		Work: func(thread int, unit *rechecked) (err error) {
			c := &buffers[thread]
			if err := chunk.ReadPadded(launch.Content, c.launch[:], unit.off); err != nil {
				return err
			}
			if base != nil {
				if err := chunk.ReadPadded(base, c.base[:], unit.off); err != nil {
					return err
				}
			}
			unit.launchChecksum = checksumUnit(c.launch[:], unit.off)
			unit.differs, err = c.differs(view, launch.Free, unit.off)
			if unit.baseChecksum = unit.launchChecksum; unit.differs || !unchangedUnit(view.Image.Map, unit.off) {
				unit.baseChecksum = checksumUnit(c.base[:], unit.off)
			}
			return err
		},
		Drain: func(unit *rechecked) error {
			all.launchChecksum += unit.launchChecksum
			all.baseChecksum += unit.baseChecksum
			all.differs = all.differs || unit.differs
			advance(hashtree.UnitSize)
			return nil
		},
	})
	return all, err
}

// unchangedUnit reports whether the map takes the whole unit at off from the base.
func unchangedUnit(m format.Map, off int64) bool {
	rest := m.From(off)
	return len(rest) > 0 && rest[0].Kind == format.Unchanged && rest[0].End() >= off+hashtree.UnitSize
}

// differs compares the launch's unit at off with the view's.
func (c *comparison) differs(view store.View, free ranges.Set, off int64) (bool, error) {
	for _, e := range view.Image.Map.From(off) {
		if e.Start >= off+hashtree.UnitSize {
			break
		}
		e = e.Clip(off, off+hashtree.UnitSize)
		mapped := c.mapped[:e.Len]
		switch e.Kind {
		case format.Stored:
			continue // The view's store is these very bytes, which the caller has compared with the segments.
		case format.Dropped:
			if !free.Covers(e.Start, e.End()) {
				return true, nil
			}
			continue
		case format.Unchanged:
			mapped = c.base[e.Start-off:][:e.Len]
		default:
			if err := view.ReadExtent(mapped, e); err != nil {
				return false, err
			}
		}
		if !bytes.Equal(mapped, c.launch[e.Start-off:][:e.Len]) {
			return true, nil
		}
	}
	return false, nil
}

// checksumUnit returns a unit's term of its image's checksum, which is 0 exactly
// when the unit is all zeros.
func checksumUnit(unit []byte, off int64) uint64 {
	if chunk.Zero(unit) {
		return 0
	}
	mixed := (uint64(crc32.ChecksumIEEE(unit))<<32 + uint64(off/hashtree.UnitSize)) * 0x9e3779b97f4a7c15
	return (mixed^mixed>>32)*0xd6e8feb86659fd93 | 1
}
