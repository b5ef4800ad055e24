package ext

import (
	"context"
	"errors"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/jbd2"
	"ovc.example/ovc/semantic/internal/volume"
)

// recoverJournal makes f read as it will after recovery, and returns the bytes that recovery writes.
func (f *filesystem) recoverJournal(ctx context.Context, dev *volume.Device) (ranges.Set, error) {
	if f.compat&compatJournal == 0 || f.journalInode() == 0 {
		if f.needsRecovery() {
			return nil, volume.Unsupported("it needs recovery from a journal on another device")
		}
		return nil, nil
	}
	journal, err := f.openJournal(ctx)
	if err != nil {
		return nil, err
	}
	if !f.needsRecovery() {
		if !journal.Empty() {
			return nil, errors.New("it is marked as recovered but its journal is not empty; run e2fsck")
		}
		return nil, nil
	}
	replayed, err := journal.Replay(ctx, dev)
	if err != nil {
		return nil, err
	}
	super, err := readSuper(replayed)
	if err != nil {
		return nil, err
	}
	if err := super.check(); err != nil {
		return nil, err
	}
	if super.blockSize != f.blockSize {
		return nil, volume.Damaged("the journal changes the block size")
	}
	f.dev, f.superblock = replayed, super
	return replayed.Written(), nil
}

func (f *filesystem) openJournal(ctx context.Context) (*jbd2.Journal, error) {
	if f.journalInode() > f.raw.U32(0) {
		return nil, volume.Damaged("the journal's inode does not exist")
	}
	if err := f.readDescriptors(ctx, volume.DivUp(f.journalInode(), f.groupInodes)); err != nil {
		return nil, err
	}
	n, err := f.readInode(f.journalInode())
	if err != nil {
		return nil, err
	}
	runs, err := f.newMapper().runsOf(ctx, n)
	if err != nil {
		return nil, err
	}
	var pieces []image.Range
	var blocks int64
	for _, r := range runs {
		if r.logical == notData {
			continue
		}
		if r.logical != blocks || blocks+r.count > f.blocks {
			return nil, badMap(n)
		}
		pieces = append(pieces, f.bytes(r.first, r.count))
		blocks += r.count
	}
	if volume.Overlap(pieces) {
		return nil, badMap(n)
	}
	return jbd2.Open(volume.Join(f.dev, pieces...), blocks, f.blockSize)
}
