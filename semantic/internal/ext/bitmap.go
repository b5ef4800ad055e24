package ext

import (
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

// fixedClusters returns the clusters that hold fixed metadata, as bytes.
func (f *filesystem) fixedClusters() (ranges.Set, error) {
	var list []image.Range
	var total int64
	for s := range f.structures {
		list = append(list, s.Range)
		total += s.Len()
	}
	exact := ranges.Of(list)
	if exact.Bytes() != total {
		return nil, volume.Damaged("the tables of its groups overlap")
	}
	var clusters ranges.Set
	size := f.clusterSize()
	for _, r := range exact {
		clusters = clusters.Append(r.Start/size*size, volume.DivUp(r.End, size)*size)
	}
	return clusters, nil
}

// freeSpace returns what the block bitmaps call free. Each must agree with its
// descriptor and mark all fixed metadata.
func (f *filesystem) freeSpace(ctx context.Context) (ranges.Set, error) {
	fixed, err := f.fixedClusters()
	if err != nil {
		return nil, err
	}
	var free, inGroup ranges.Set
	bitmap := make([]byte, f.blockSize)
	for _, d := range f.descriptors {
		if d.blocksUninit {
			inGroup = ranges.Set{f.groupRange(d.group)}.Subtract(fixed)
		} else {
			if err := f.readBlock(ctx, bitmap, d.blockBitmap); err != nil {
				return nil, err
			}
			if !f.bitmapSumHolds(bitmap, f.groupClusters(), d.blockBitmapSum) {
				return nil, volume.Damaged("the block bitmap of group %d has a bad checksum", d.group)
			}
			inGroup = f.clearClusters(bitmap, d.group)
		}
		if found := volume.DivUp(inGroup.Bytes(), f.clusterSize()); found != d.freeClusters {
			return nil, volume.Damaged("group %d has %d free clusters but its descriptor says %d", d.group, found, d.freeClusters)
		}
		for _, r := range inGroup {
			if fixed.Overlaps(r.Start, r.End) {
				return nil, volume.Damaged("the block bitmap of group %d calls metadata free", d.group)
			}
			free = free.Append(r.Start, r.End)
		}
	}
	return free, nil
}

// clearClusters returns the bytes that a group's block bitmap calls free.
func (g geometry) clearClusters(bitmap []byte, group int64) ranges.Set {
	whole := g.groupRange(group)
	free := volume.AppendClear(nil, bitmap, g.clustersIn(group), whole.Start, g.clusterSize())
	if n := len(free); n > 0 {
		free[n-1].End = min(free[n-1].End, whole.End)
	}
	return free
}
