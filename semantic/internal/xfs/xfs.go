// Package xfs finds the free space of an XFS whose log is clean.
package xfs

import (
	"cmp"
	"context"
	"errors"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	superSumAt = 224

	roKnown = 0xF // finobt, rmapbt, reflink, inobtcount

	incompatMetaUUID    = 0x4
	incompatNeedsRepair = 0x10
	incompatKnown       = 0xFF // up to parent pointers

	minGroupBlocks = 64
	maxBlocks      = 1 << 46
)

type filesystem struct {
	dev                   *volume.Device
	super                 volume.BE
	blockSize, sectorSize int64
	blocks                int64
	groupBlocks, groups   int64
	v5                    bool   // metadata has checksums and names its place
	metaUUID              string // which v5 metadata carries
}

// Inspect fills in report, and fails unless report.Unused is proven.
func Inspect(ctx context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	f, err := open(dev)
	if err != nil {
		return err
	}
	report.Label = volume.Label(f.super[108:120])
	count := func(free int64) { report.Used, report.Free = (f.blocks-free)*f.blockSize, free*f.blockSize }
	count(max(0, min(f.blocks, f.super.I64(144))))
	if err := cmp.Or(report.Fits(dev, f.blocks*f.blockSize), f.checkFeatures()); err != nil {
		return err
	}
	log, err := f.logRange()
	if err != nil {
		return err
	}
	if err := checkLog(volume.Join(dev, log), string(f.super[32:48])); err != nil {
		report.Mounted = errors.Is(err, errDirtyLog)
		return err
	}
	// Hibernation syncs, which leaves the log of a filesystem with a swap file dirty.
	report.Searched = true
	var free int64
	for number := range f.groups {
		g, err := f.readGroup(ctx, number)
		if err != nil {
			return err
		}
		free += g.counted()
		for _, r := range g.free {
			report.Unused = report.Unused.Append(r.Start, r.End)
		}
	}
	if report.Unused.Overlaps(log.Start, log.End) {
		return volume.Damaged("its log is marked free; run xfs_repair")
	}
	count(free)
	// Mounting writes nothing to the log, so a clean one does not prove it unmounted.
	return guest.RequireIdle()
}

func open(dev *volume.Device) (*filesystem, error) {
	s := make(volume.BE, 512)
	if err := dev.Read(s, 0); err != nil {
		return nil, err
	}
	f := &filesystem{
		dev: dev, super: s, blockSize: s.U32(4), sectorSize: s.U16(102), blocks: s.I64(8),
		groupBlocks: s.U32(84), groups: s.U32(88), v5: s.U16(100)&0xF == 5, metaUUID: string(s[32:48]),
	}
	if !volume.PowerOfTwo(f.blockSize, 512, 64<<10) || !volume.PowerOfTwo(f.sectorSize, 512, f.blockSize) ||
		f.blocks <= 0 || f.blocks >= maxBlocks || f.groupBlocks < minGroupBlocks || f.groups != volume.DivUp(f.blocks, f.groupBlocks) {
		return nil, volume.Damaged("the sizes in the superblock are inconsistent")
	}
	sector, err := volume.Bytes(dev, 0, f.sectorSize)
	if err != nil {
		return nil, err
	}
	if f.v5 && !sumHolds(sector, superSumAt) {
		return nil, volume.Damaged("the superblock has a bad checksum")
	}
	if f.v5 && s.U32(216)&incompatMetaUUID != 0 {
		f.metaUUID = string(s[248:264])
	}
	return f, nil
}

func (f *filesystem) checkFeatures() error {
	switch s := f.super; {
	case s[126] != 0 || f.v5 && s.U32(216)&incompatNeedsRepair != 0:
		return volume.Damaged("mkfs.xfs or xfs_repair has not finished with it")
	case !f.v5 && s.U16(100)&0xF != 4:
		return volume.Unsupported("it is of XFS version %d", s.U16(100)&0xF)
	case f.v5 && (s.U32(212)&^roKnown != 0 || s.U32(216)&^incompatKnown != 0):
		return volume.Unsupported("it has unknown features (incompat %#x, ro_compat %#x)", s.U32(216)&^incompatKnown, s.U32(212)&^roKnown)
	case s.I64(16) != 0:
		return volume.Unsupported("it has a realtime section on another device")
	case s.I64(48) == 0:
		return volume.Unsupported("its log is on another device")
	}
	return nil
}

// bytes returns the place of count blocks that start at a block of an allocation group.
func (f *filesystem) bytes(group, block, count int64) image.Range {
	start := (group*f.groupBlocks + block) * f.blockSize
	return image.Range{Start: start, End: start + count*f.blockSize}
}

func (f *filesystem) logRange() (image.Range, error) {
	start, shift, count := f.super.I64(48), min(f.super[124], 32), f.super.U32(96)
	group, block := start>>shift, start&(1<<shift-1)
	if group < 0 || group >= f.groups || count == 0 || block+count > f.groupBlocks {
		return image.Range{}, volume.Damaged("its log lies outside the filesystem")
	}
	return f.bytes(group, block, count), nil
}

// sumHolds verifies the checksum at off, the one little-endian field of XFS.
func sumHolds(block []byte, off int) bool {
	return int64(^volume.CRC32CWithout(^uint32(0), block, off, 4)) == volume.LE(block).U32(off)
}
