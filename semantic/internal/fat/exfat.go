package fat

import (
	"cmp"
	"context"
	"math/bits"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	bootSectors = 11 // followed by one that repeats their checksum

	flagsAt, percentAt = 106, 112
	flagDirty          = 0x2
	flagMediaFailure   = 0x4

	entryInUse     = 0x80
	entrySecondary = 0x40
	entryBitmap    = 0x81
	entryUpcase    = 0x82
	entryLabel     = 0x83
	entryFile      = 0x85
	entryGUID      = 0xA0
	entryStream    = 0xC0
	entryName      = 0xC1

	allocates  = 0x1
	contiguous = 0x2 // the table says nothing about these clusters
)

var errEntrySet = volume.Damaged("a folder entry is incomplete or has a bad checksum; run fsck")

type exFAT struct {
	heap
	boot   volume.LE
	sector int64
}

func openExFAT(dev *volume.Device) (*exFAT, error) {
	boot := make(volume.LE, bootSize)
	if err := dev.Read(boot, 0); err != nil {
		return nil, err
	}
	sectorShift, clusterShift := int(boot[108]), int(boot[108])+int(boot[109])
	if sectorShift < 9 || sectorShift > 12 || clusterShift > 25 || boot.I64(72)>>48 != 0 {
		return nil, errGeometry
	}
	sector := int64(1) << sectorShift
	x := &exFAT{boot: boot, sector: sector, heap: heap{
		dev: dev, size: boot.I64(72) * sector, tableStart: boot.U32(80) * sector, tableSize: boot.U32(84) * sector,
		entryBits: 32, entryMask: 0xFFFFFFFF, dataStart: boot.U32(88) * sector, clusters: boot.U32(92), clusterSize: 1 << clusterShift,
	}}
	if !x.consistent() || x.tableStart < 2*(bootSectors+1)*sector {
		return nil, errGeometry
	}
	return x, nil
}

// ExDataStart is DataStart for exFAT.
func ExDataStart(dev *volume.Device) int64 {
	x, err := openExFAT(dev)
	if err != nil {
		return 0
	}
	return x.dataStart
}

// InspectEx is Inspect for exFAT.
func InspectEx(ctx context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	x, err := openExFAT(dev)
	if err != nil {
		return err
	}
	if err := cmp.Or(x.checkBoot(), report.Fits(dev, x.size)); err != nil {
		return err
	}
	w := walker{exFAT: x}
	if err := w.walk(ctx); err != nil {
		return err
	}
	report.Label, report.Searched = w.label, true
	if len(w.bitmaps) != 1 {
		return volume.Damaged("it has %d allocation bitmaps", len(w.bitmaps))
	}
	free, err := volume.ReadClear(ctx, volume.Join(dev, w.bitmaps[0]...), x.clusters, x.dataStart, x.clusterSize)
	if err != nil {
		return err
	}
	x.count(free, report)
	if len(free.Intersect(ranges.Of(w.used))) > 0 {
		return errChain
	}
	if x.boot.U16(flagsAt)&flagMediaFailure != 0 {
		return errMedia
	}
	report.Mounted = x.boot.U16(flagsAt)&flagDirty != 0
	return checkIdle(report.Mounted, guest)
}

func (x *exFAT) checkBoot() error {
	region := make(volume.LE, bootSectors*x.sector+4)
	if err := x.dev.Read(region, 0); err != nil {
		return err
	}
	var sum uint32
	for i, b := range region[:len(region)-4] {
		if i != flagsAt && i != flagsAt+1 && i != percentAt {
			sum = bits.RotateLeft32(sum, -1) + uint32(b)
		}
	}
	switch {
	case int64(sum) != region.U32(len(region)-4):
		return volume.Damaged("the boot sectors have a bad checksum")
	case x.boot[105] != 1 || x.boot[110] != 1:
		return volume.Unsupported("it is TexFAT or of an unknown revision")
	}
	return nil
}

// walker gathers the clusters of everything that the folders list.
type walker struct {
	*exFAT
	folders, bitmaps [][]image.Range
	used             []image.Range
	label            string

	// The set of entries that is being read.
	missing      int
	sum, wantSum uint16
	isFolder     bool
}

func (w *walker) walk(ctx context.Context) error {
	root, err := w.chain(w.boot.U32(96))
	w.folders, w.used = append(w.folders, root), append(w.used, root...)
	for i := 0; i < len(w.folders) && err == nil; i++ {
		if err = w.eachEntry(ctx, w.folders[i], w.visit); err == nil && w.missing > 0 {
			return errEntrySet
		}
	}
	return err
}

func (w *walker) visit(entry volume.LE) error {
	kind := entry[0]
	if secondary := kind&entryInUse != 0 && kind&entrySecondary != 0; secondary != (w.missing > 0) {
		return errEntrySet
	}
	var pieces []image.Range
	var err error
	switch {
	case kind&entryInUse == 0 || kind == entryGUID:
	case kind == entryLabel:
		w.label = volume.UTF16(entry[2:][:2*min(entry[1], 11)])
	case kind == entryBitmap:
		pieces, err = w.allocation(entry, allocates)
		w.bitmaps = append(w.bitmaps, pieces)
	case kind == entryUpcase:
		_, err = w.allocation(entry, allocates)
	case kind == entryFile:
		w.missing, w.wantSum, w.isFolder = int(entry[1]), uint16(entry.U16(2)), entry.U16(4)&attributeFolder != 0
		w.sum = entrySum(entrySum(0, entry[:2]), entry[4:])
	case kind&entrySecondary != 0:
		err = w.visitSecondary(entry)
	default:
		err = volume.Unsupported("it has folder entries of the unknown type %#x", kind)
	}
	return err
}

func (w *walker) visitSecondary(entry volume.LE) error {
	w.sum = entrySum(w.sum, entry)
	if w.missing--; w.missing == 0 && w.sum != w.wantSum {
		return errEntrySet
	}
	flags := entry[1]
	switch entry[0] {
	case entryName:
		return nil
	case entryStream:
		flags |= allocates
	}
	pieces, err := w.allocation(entry, flags)
	if entry[0] == entryStream && w.isFolder {
		w.folders = append(w.folders, pieces)
	}
	return err
}

// allocation returns the clusters that an entry points to, and counts them as used.
func (w *walker) allocation(entry volume.LE, flags byte) ([]image.Range, error) {
	cluster, length := entry.U32(20), entry.I64(24)
	if flags&allocates == 0 || length == 0 {
		return nil, nil
	}
	if length < 0 || length > w.size {
		return nil, errChain
	}
	pieces := make([]image.Range, 1)
	var err error
	if flags&contiguous != 0 {
		pieces[0], err = w.claim(cluster, volume.DivUp(length, w.clusterSize))
	} else if pieces, err = w.chain(cluster); err == nil && ranges.Set(pieces).Bytes() < length {
		err = errChain
	}
	w.used = append(w.used, pieces...)
	return pieces, err
}

func entrySum(sum uint16, p []byte) uint16 {
	for _, b := range p {
		sum = bits.RotateLeft16(sum, -1) + uint16(b)
	}
	return sum
}
