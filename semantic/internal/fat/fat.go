package fat

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	maxFAT12Clusters = 4084
	minFAT16Clusters = 4087 // drivers disagree about the two counts between

	stateDirty      = 0x1
	stateBadSurface = 0x2

	attributeLabel  = 0x08 // set in the entries of long names too
	attributeFolder = 0x10
	deletedMark     = 0xE5
)

// classic is a FAT12, FAT16 or FAT32 volume.
type classic struct {
	heap
	boot     volume.LE
	extended volume.LE // the fields from the drive number on
	copies   int64
}

func openClassic(dev *volume.Device) (*classic, error) {
	boot := make(volume.LE, bootSize)
	if err := dev.Read(boot, 0); err != nil {
		return nil, err
	}
	sector := boot.U16(11)
	c := &classic{boot: boot, extended: boot[0x24:], copies: int64(boot[16])}
	c.heap = heap{
		dev: dev, size: cmp.Or(boot.U16(19), boot.U32(32)) * sector, clusterSize: int64(boot[13]) * sector,
		tableStart: boot.U16(14) * sector, tableSize: cmp.Or(boot.U16(22), boot.U32(36)) * sector,
	}
	if c.clusterSize == 0 || sector%entrySize != 0 {
		return nil, errGeometry
	}
	c.dataStart = c.rootStart() + volume.DivUp(boot.U16(17)*entrySize, sector)*sector
	c.clusters = (c.size - c.dataStart) / c.clusterSize
	switch {
	case boot.U16(22) == 0:
		c.entryBits, c.entryMask, c.extended = 32, 0x0FFFFFFF, boot[0x40:]
	case c.clusters <= maxFAT12Clusters:
		c.entryBits, c.entryMask = 12, 0xFFF
	case c.clusters >= minFAT16Clusters:
		c.entryBits, c.entryMask = 16, 0xFFFF
	default:
		return nil, fmt.Errorf("with %d clusters it could be FAT12 or FAT16", c.clusters)
	}
	if !c.consistent() {
		return nil, errGeometry
	}
	return c, nil
}

func (c *classic) rootStart() int64 { return c.tableStart + c.copies*c.tableSize }

// DataStart returns where the clusters of a FAT volume start, or 0 if that is not known.
func DataStart(dev *volume.Device) int64 {
	c, err := openClassic(dev)
	if err != nil {
		return 0
	}
	return c.dataStart
}

// Inspect fills in report for FAT, and fails unless report.Unused is proven.
func Inspect(ctx context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	c, err := openClassic(dev)
	if err != nil {
		return err
	}
	report.Kind = fmt.Sprintf("fat%d", c.entryBits)
	if label := volume.Label(c.extended[7:18]); c.extended[2] == 0x29 && label != "NO NAME" {
		report.Label = label
	}
	if err := report.Fits(dev, c.size); err != nil {
		return err
	}
	if c.entryBits == 32 && c.boot.U16(42) != 0 {
		return volume.Unsupported("it is of FAT32 version %#x", c.boot.U16(42))
	}
	free, err := c.freeClusters(ctx)
	if err != nil {
		return err
	}
	c.count(free, report)
	if err := c.checkFiles(ctx, report); err != nil {
		return err
	}
	report.Searched = true
	if report.Mounted, err = c.dirty(); err != nil {
		return err
	}
	return checkIdle(report.Mounted, guest)
}

// dirty reads the flag of Windows NT and Linux in the boot sector, and that of
// other systems in the table's second entry.
func (c *classic) dirty() (bool, error) {
	flags, err := c.entry(1)
	if err != nil {
		return false, err
	}
	if c.entryBits == 12 {
		flags = c.entryMask
	}
	clean := (c.entryMask + 1) / 2
	state := c.extended[1]
	if flags&(clean/2) == 0 || state&stateBadSurface != 0 {
		return false, errMedia
	}
	return flags&clean == 0 || state&stateDirty != 0, nil
}

// freeClusters returns the clusters whose entry is 0. All copies of the table must agree.
func (c *classic) freeClusters(ctx context.Context) (ranges.Set, error) {
	var free ranges.Set
	var page, other volume.LE
	var err error
	for first := int64(0); first < c.clusters+firstCluster && ctx.Err() == nil; first += pageEntries {
		if page, err = c.readPage(page, c.tableStart, first); err != nil {
			return nil, err
		}
		reserved := max(0, firstCluster-first)
		for i := int64(1); i < c.copies; i++ {
			if other, err = c.readPage(other, c.tableStart+i*c.tableSize, first); err != nil {
				return nil, err
			}
			if skip := reserved * c.entryBits / 8; !bytes.Equal(page[skip:], other[skip:]) {
				return nil, volume.Damaged("the copies of its FAT differ; run fsck")
			}
		}
		free = c.appendFree(free, page, first, reserved)
	}
	return free, ctx.Err()
}

func (c *classic) appendFree(free ranges.Set, page volume.LE, first, reserved int64) ranges.Set {
	count, step := min(pageEntries, c.clusters+firstCluster-first), int64(1)
	if volume.Filled(page, 0) {
		step = count - reserved
	}
	for i := reserved; i < count; i += step {
		if c.entryIn(page, i) == 0 {
			r := c.bytes(first+i, step)
			free = free.Append(r.Start, r.End)
		}
	}
	return free
}

// checkFiles follows every file's chain, which fails at a free cluster.
func (c *classic) checkFiles(ctx context.Context, report *volume.Report) error {
	root := []image.Range{{Start: c.rootStart(), End: c.dataStart}}
	if c.entryBits == 32 {
		var err error
		if root, err = c.chain(c.boot.U32(44)); err != nil {
			return err
		}
	}
	folders := [][]image.Range{root}
	for i := 0; i < len(folders); i++ {
		err := c.eachEntry(ctx, folders[i], func(entry volume.LE) error {
			pieces, err := c.piecesOf(entry)
			switch {
			case len(pieces) == 0:
			case entry[11]&attributeFolder != 0:
				folders = append(folders, pieces)
			case i == 0 && volume.HasAt(entry, 0, "HIBERFILSYS"):
				var head []byte
				head, err = volume.Bytes(c.dev, pieces[0].Start, 4)
				report.Hibernated = signature.HiberfilLive(head)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *classic) piecesOf(entry volume.LE) ([]image.Range, error) {
	if entry[0] == deletedMark || entry[11]&attributeLabel != 0 || volume.HasAt(entry, 0, ".          ") || volume.HasAt(entry, 0, "..         ") {
		return nil, nil
	}
	cluster := entry.U16(26)
	if c.entryBits == 32 {
		cluster |= entry.U16(20) << 16
	}
	var pieces []image.Range
	var err error
	if cluster != 0 {
		pieces, err = c.chain(cluster)
	}
	if err == nil && entry[11]&attributeFolder == 0 && ranges.Set(pieces).Bytes() < entry.U32(28) {
		return nil, volume.Damaged("a file is longer than its chain of clusters; run fsck")
	}
	return pieces, err
}
