package ext

import (
	"context"
	"errors"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const pageSize = 4096

var errInGuest = volume.Damaged("the guest has found errors in it; run e2fsck")

// guestView is the filesystem as the running guest's kernel has it cached.
type guestView struct {
	*filesystem
	cache        volume.Cache
	bitmap, page []byte
}

// freeInGuest returns the bytes that the running guest does not hold allocated.
// The result means something only where the disk's bitmaps say free as well.
func (f *filesystem) freeInGuest(ctx context.Context, guest volume.Guest, mountCount int64) (ranges.Set, error) {
	cache, err := guest.ExtCache([16]byte(f.uuid()))
	if err != nil {
		return nil, err
	}
	v := guestView{f, cache, make([]byte, f.blockSize), make([]byte, pageSize)}
	if err := v.checkSuper(mountCount); err != nil {
		return nil, err
	}
	var free ranges.Set
	block := make([]byte, f.blockSize)
	for _, onDisk := range f.descriptors {
		// Linux pins the descriptors for as long as the filesystem is mounted.
		if onDisk.group%f.groupsPerBlock() == 0 && !v.overlay(block, f.descriptorBlock(onDisk.group)*f.blockSize) {
			return nil, errors.New("its group descriptors are not in the guest's memory")
		}
		inGroup, err := v.freeInGroup(ctx, onDisk, f.decodeDescriptor(block, onDisk.group))
		if err != nil {
			return nil, err
		}
		for _, r := range inGroup {
			free = free.Append(r.Start, r.End)
		}
	}
	return free, nil
}

// overlay replaces the parts of p that are cached, and reports whether all were.
func (v guestView) overlay(p []byte, off int64) bool {
	all := true
	for at := 0; at < len(p); at += pageSize {
		page := v.page[:min(pageSize, len(p)-at)]
		if v.cache(page, off+int64(at)) {
			copy(p[at:], page)
		} else {
			all = false
		}
	}
	return all
}

// checkSuper makes sure that the cache is of this mount of this filesystem. The
// checksum is not asked for: the kernel brings it up to date only for writing.
func (v guestView) checkSuper(mountCount int64) error {
	raw := make([]byte, superSize)
	if !v.overlay(raw, superOffset) {
		return errors.New("its superblock is not in the guest's memory")
	}
	cached := decodeSuper(raw)
	if cached.geometry != v.geometry || cached.seed != v.seed || cached.mountCount() != mountCount {
		return errors.New("the superblock in the guest's memory is not the one on the disk")
	}
	if cached.state()&^stateClean != 0 {
		return errInGuest
	}
	return nil
}

// freeInGroup returns nothing for a group whose cached state does not add up,
// as when a vCPU stopped in the allocator.
func (v guestView) freeInGroup(ctx context.Context, onDisk, cached descriptor) (ranges.Set, error) {
	if !cached.sound || cached.blockBitmap != onDisk.blockBitmap {
		return nil, nil
	}
	if cached.blocksUninit {
		// The first allocation clears the flag, so there has been none.
		return ranges.Set{v.groupRange(cached.group)}, nil
	}
	if err := v.readBlock(ctx, v.bitmap, cached.blockBitmap); err != nil {
		return nil, err
	}
	diskIsCurrent := !onDisk.blocksUninit && v.matches(cached)
	v.overlay(v.bitmap, cached.blockBitmap*v.blockSize)
	// A page that holds several blocks may have anything in those that the
	// guest never read. The disk is current then, and stray bits only keep more.
	if v.matches(cached) || diskIsCurrent && v.blockSize < pageSize {
		return v.clearClusters(v.bitmap, cached.group), nil
	}
	return nil, nil
}

// matches reports whether v.bitmap is the one that d describes.
func (v guestView) matches(d descriptor) bool {
	return volume.CountClear(v.bitmap, v.clustersIn(d.group)) == d.freeClusters &&
		v.bitmapSumHolds(v.bitmap, v.groupClusters(), d.blockBitmapSum)
}
