// Package ntfs finds the free space of NTFS, and the owners of the rest.
package ntfs

import (
	"bytes"
	"cmp"
	"context"
	"strings"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	bootSize = 512
	maxBytes = 1 << 60
)

type geometry struct {
	size                    int64 // without the backup boot sector, which follows
	clusterSize, clusters   int64
	recordSize              int64
	tableStart, mirrorStart int64
}

type filesystem struct {
	geometry
	dev   *volume.Device
	table *volume.Device // $MFT
	inUse ranges.Set     // bytes of the table
}

// Inspect fills in report, and fails unless report.Unused is proven.
func Inspect(ctx context.Context, dev *volume.Device, guest volume.Guest, report *volume.Report) error {
	boot, err := volume.Bytes(dev, 0, bootSize)
	if err != nil {
		return err
	}
	f := &filesystem{dev: dev}
	if f.geometry, err = decodeBoot(boot); err != nil {
		return err
	}
	// Every check runs whatever the others find: hibernation concerns other volumes too.
	sizeErr := report.Fits(dev, f.size)
	if err := f.openTable(ctx); err != nil {
		return cmp.Or(sizeErr, err)
	}
	report.Owners = f.owners
	return cmp.Or(sizeErr, f.checkVolume(report), f.checkLog(), f.checkBackupBoot(boot), f.checkMirror(),
		f.findFree(ctx, report), f.checkFiles(ctx, report), f.checkShadowCopies(), guest.RequireIdle())
}

func decodeBoot(boot volume.LE) (geometry, error) {
	// A large size is written as the negative of its logarithm.
	size := func(code byte, unit, direct int64) int64 {
		if code > 0x80 {
			return unit << min(-code, 31)
		}
		return int64(code) * direct
	}
	sector, sectors := boot.U16(0x0B), boot.I64(0x28)
	g := geometry{size: sectors * sector, clusterSize: size(boot[0x0D], sector, sector)}
	g.recordSize = size(boot[0x40], 1, g.clusterSize)
	if volume.PowerOfTwo(sector, 256, 4096) && volume.PowerOfTwo(g.clusterSize, sector, 2<<20) &&
		volume.PowerOfTwo(g.recordSize, strideSize, 64<<10) && sectors > 0 && sectors < maxBytes/sector {
		g.clusters = g.size / g.clusterSize
	}
	table, mirror := boot.I64(0x30), boot.I64(0x38)
	if min(table, mirror) <= 0 || max(table, mirror) >= g.clusters {
		return g, volume.Damaged("the sizes in the boot sector are inconsistent")
	}
	g.tableStart, g.mirrorStart = table*g.clusterSize, mirror*g.clusterSize
	return g, nil
}

// checkBackupBoot fails if there is a backup boot sector and it describes another layout.
func (f *filesystem) checkBackupBoot(boot []byte) error {
	if f.size+bootSize > f.dev.Size() {
		return nil
	}
	backup, err := volume.Bytes(f.dev, f.size, bootSize)
	if err != nil {
		return err
	}
	if volume.HasAt(backup, 3, "NTFS    ") && (!bytes.Equal(backup[0x0B:0x0E], boot[0x0B:0x0E]) || !bytes.Equal(backup[0x28:0x48], boot[0x28:0x48])) {
		return volume.Damaged("the boot sector and its backup disagree")
	}
	return nil
}

func (f *filesystem) findFree(ctx context.Context, report *volume.Report) error {
	bitmap, err := f.open(bitmapRecord, typeData)
	if err != nil {
		return err
	}
	if bitmap.initialized < volume.DivUp(f.clusters, 8) || f.size > f.dev.Size() {
		return volume.Damaged("$Bitmap does not cover the volume")
	}
	if report.Unused, err = volume.ReadClear(ctx, bitmap, f.clusters, 0, f.clusterSize); err != nil {
		return err
	}
	report.Free = report.Unused.Bytes()
	report.Used = f.clusters*f.clusterSize - report.Free
	return nil
}

// checkFiles makes sure that no file uses a free cluster, as $Bitmap has no
// checksum, and looks for a hibernated Windows.
func (f *filesystem) checkFiles(ctx context.Context, report *volume.Report) error {
	var runs []run
	err := f.eachRecord(ctx, func(r *record) error {
		runs = runs[:0]
		for _, a := range r.attributes {
			if parent, name, ok := a.fileName(); ok && parent == rootRecord && strings.EqualFold(volume.UTF16(name), signature.HiberfilName) {
				report.Hibernated = report.Hibernated || f.hibernated(r.file())
			}
			var ok bool
			if runs, ok = f.appendRuns(runs, a); !ok {
				return badRecord(r.number)
			}
		}
		for _, used := range runs {
			if report.Unused.Overlaps(used.Start, used.End) {
				return volume.Damaged("file %d uses clusters that are marked free; run chkdsk", r.file())
			}
		}
		return nil
	})
	report.Searched = err == nil
	return err
}
