// Package ext finds the free space of ext2, ext3 and ext4, and the owners of the rest.
package ext

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	// minHibernationFile is well below the smallest kernel's memory.
	minHibernationFile = 1 << 20

	mmpMagic    = 0x004D4D50
	mmpClean    = 0xFF4D4D50
	mmpChecking = 0xE24D4D50
	mmpSumAt    = 1020
)

type filesystem struct {
	*superblock
	dev         volume.Reader
	descriptors []descriptor
}

func (f *filesystem) readBlock(ctx context.Context, p []byte, block int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return f.dev.Read(p, block*f.blockSize)
}

// Inspect fills in report, and fails unless report.Unused is proven.
func Inspect(ctx context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	stored, err := readSuper(dev)
	if err != nil {
		return err
	}
	report.Kind, report.Label = stored.kind(), volume.Label(stored.raw[0x78:0x88])
	if err := stored.check(); err != nil {
		return err
	}
	// Before it writes anything else, a driver sets needs_recovery or, with no
	// journal, clears the clean state.
	report.Mounted = stored.needsRecovery() || stored.state()&stateClean == 0
	f := &filesystem{superblock: stored, dev: dev}
	if err := f.findFree(ctx, dev, report); err != nil {
		return err
	}
	if (stored.state()|f.state())&^stateClean != 0 {
		return volume.Damaged("it is marked as having errors; run e2fsck")
	}
	if err := f.checkMMP(report.Mounted); err != nil {
		return err
	}
	if report.Mounted && guest.Running {
		return f.askGuest(ctx, guest, stored.mountCount(), report)
	}
	if stored.state()&stateClean == 0 && !guest.Synced {
		return errors.New("it was not unmounted cleanly and no journal covers that; run e2fsck")
	}
	return nil
}

// askGuest takes what the running guest has allocated out of report.Unused.
func (f *filesystem) askGuest(ctx context.Context, guest volume.Guest, mountCount int64, report *volume.Report) error {
	inGuest, err := f.freeInGuest(ctx, guest, mountCount)
	switch {
	case err == nil:
		report.Unused = report.Unused.Intersect(inGuest)
	case errors.Is(err, errInGuest):
		return err
	case !guest.Synced:
		return fmt.Errorf("it is mounted, and %w; sync it before the snapshot and pass --assume-synced", err)
	}
	return nil
}

// findFree finds what is free on the disk, once the journal is replayed.
func (f *filesystem) findFree(ctx context.Context, dev *volume.Device, report *volume.Report) error {
	count := func(free int64) { report.Used, report.Free = f.blocks*f.blockSize-free, free }
	count(max(0, min(f.blocks, f.blockCount(0xC, 0x158))) * f.blockSize)
	if err := report.Fits(dev, f.blocks*f.blockSize); err != nil {
		return err
	}
	// Where recovery fails, owners are still worth having from what is in place.
	replayed, recoveryErr := f.recoverJournal(ctx, dev)
	if err := report.Fits(dev, f.blocks*f.blockSize); err != nil {
		return err
	}
	err := f.readDescriptors(ctx, f.groups)
	if err == nil {
		report.Owners = f.owners
	}
	if err := cmp.Or(recoveryErr, err); err != nil {
		return err
	}
	free, err := f.freeSpace(ctx)
	if err != nil {
		return err
	}
	count(free.Bytes())
	report.Unused = free.Subtract(replayed)
	return f.checkFiles(ctx, free, report)
}

// checkFiles makes sure that no inode uses a free block, and looks for a swap
// file that holds a hibernated guest.
func (f *filesystem) checkFiles(ctx context.Context, free ranges.Set, report *volume.Report) error {
	mapper, head := f.newMapper(), make([]byte, signature.MaxPageSize)
	err := f.eachInode(ctx, func(n *inode) error {
		runs, err := mapper.runsOf(ctx, n)
		if err != nil {
			return err
		}
		if n.mode() == modeRegular && n.size() >= minHibernationFile {
			if err := f.readStart(head, runs); err != nil {
				return err
			}
			report.Hibernated = report.Hibernated || signature.Hibernated(head)
		}
		for _, r := range runs {
			if used := f.bytes(r.first, r.count); free.Overlaps(used.Start, used.End) {
				return volume.Damaged("inode %d uses blocks that are marked free; run e2fsck", n.number)
			}
		}
		return nil
	})
	report.Searched = err == nil
	return err
}

// checkMMP fails if multiple mount protection shows a user that the superblock does not.
func (f *filesystem) checkMMP(mounted bool) error {
	if f.incompat&incompatMMP == 0 {
		return nil
	}
	at, block := f.raw.I64(0x168), make(volume.LE, mmpSumAt+4)
	if !f.holds(at, 1) || f.dev.Read(block, at*f.blockSize) != nil || block.U32(0) != mmpMagic ||
		f.hasSums() && int64(volume.CRC32C(f.seed, block[:mmpSumAt])) != block.U32(mmpSumAt) {
		return volume.Damaged("its multiple mount protection block is bad")
	}
	if sequence := block.U32(4); sequence == mmpChecking || sequence != mmpClean && !mounted {
		return errors.New("its multiple mount protection says that it is in use")
	}
	return nil
}
