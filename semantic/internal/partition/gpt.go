package partition

import (
	"bytes"
	"errors"
	"hash/crc32"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	gptMagic      = "EFI PART"
	minHeaderSize = 92
	minEntrySize  = 128
	maxEntryBytes = 1 << 20
	maxSectors    = 1 << 50
)

// memberTypes are the first fields of the type GUIDs of Linux RAID, of Windows
// dynamic disks and of Storage Spaces.
var memberTypes = []int64{0xA19D880F, 0xAF9B60A0, 0xE75CAF8F}

// gpt is one of the two copies of a GUID partition table, its checksums verified.
type gpt struct {
	header, entries volume.LE
	sector          int64
	places          []image.Range // of the header and of the entries
}

func readGPT(disk *volume.Device, mbr []bootEntry) (*Table, error) {
	small, large := readCopy(disk, 1, smallSector), readCopy(disk, 1, largeSector)
	if small != nil && large != nil {
		return nil, errors.New("it has a GPT for 512-byte sectors and one for 4096-byte sectors")
	}
	primary := small
	if primary == nil {
		primary = large
	}
	if primary == nil {
		return readBackupGPT(disk)
	}
	table, err := primary.table()
	if err != nil {
		return nil, err
	}
	// A disk that was enlarged has its backup where the primary says, not at the end.
	switch backup := readCopy(disk, primary.header.I64(32), primary.sector); {
	case backup == nil:
		table.doubtAll(volume.Damaged("the backup GPT is missing or has a bad checksum"))
	case !bytes.Equal(primary.entries, backup.entries) || !bytes.Equal(primary.header[40:72], backup.header[40:72]):
		table.doubtAll(volume.Damaged("the primary and the backup GPT disagree"))
	default:
		for _, place := range slices.Concat(primary.places, backup.places) {
			table.doubtWithin(place, errors.New("it overlaps the partition table"))
		}
	}
	table.checkHybrid(mbr, primary.sector)
	return table, nil
}

// readBackupGPT lists the partitions of a disk that has lost its primary table.
func readBackupGPT(disk *volume.Device) (*Table, error) {
	damage := volume.Damaged("the primary GPT is missing or has a bad checksum")
	for _, sector := range []int64{smallSector, largeSector} {
		if backup := readCopy(disk, disk.Size()/sector-1, sector); backup != nil {
			table, err := backup.table()
			if err == nil {
				table.doubtAll(damage)
			}
			return table, err
		}
	}
	return nil, damage
}

// readCopy returns nil unless a sound table has its header at lba.
func readCopy(disk *volume.Device, lba, sector int64) *gpt {
	header := make(volume.LE, sector)
	if !validLBA(lba) || disk.Read(header, lba*sector) != nil || !volume.HasAt(header, 0, gptMagic) {
		return nil
	}
	size, sum := header.U32(12), header.U32(16)
	clear(header[16:20])
	if size < minHeaderSize || size > sector || int64(crc32.ChecksumIEEE(header[:size])) != sum || header.I64(24) != lba {
		return nil
	}
	first, count, entrySize := header.I64(72), header.U32(80), header.U32(84)
	if !validLBA(first) || !volume.PowerOfTwo(entrySize, minEntrySize, maxEntryBytes) || count*entrySize > maxEntryBytes {
		return nil
	}
	entries, err := volume.Bytes(disk, first*sector, count*entrySize)
	if err != nil || int64(crc32.ChecksumIEEE(entries)) != header.U32(88) {
		return nil
	}
	return &gpt{header, entries, sector, []image.Range{
		{Start: lba * sector, End: (lba + 1) * sector},
		{Start: first * sector, End: first*sector + count*entrySize},
	}}
}

func validLBA(lba int64) bool { return lba > 0 && lba < maxSectors }

func (g *gpt) table() (*Table, error) {
	table := &Table{Kind: "gpt"}
	number := 0
	for entry := range slices.Chunk(g.entries, int(g.header.U32(84))) {
		number++
		if volume.Filled(entry[:16], 0) {
			continue
		}
		first, last := entry.I64(32), entry.I64(40)
		if !validLBA(first) || !validLBA(last) || last < first || len(table.Partitions) == maxPartitions {
			return nil, volume.Damaged("entry %d of the GPT is out of range", number)
		}
		p := Partition{
			Range:  image.Range{Start: first * g.sector, End: (last + 1) * g.sector},
			Number: number,
			Label:  volume.UTF16(entry[56:minEntrySize]),
		}
		if slices.Contains(memberTypes, entry.U32(0)) {
			p.doubt(errMember)
		}
		table.Partitions = append(table.Partitions, p)
	}
	return table, nil
}

// checkHybrid doubts what a system that reads only the MBR would see otherwise.
func (t *Table) checkHybrid(mbr []bootEntry, sector int64) {
	if !protects(mbr) {
		t.doubtAll(errors.New("the GPT has no protective MBR, so it may be stale"))
	}
	for _, e := range mbr {
		place := e.place(0, sector)
		same := func(p Partition) bool { return p.Range == place }
		if e.kind != typeProtective && (e.extended() || !slices.ContainsFunc(t.Partitions, same)) {
			t.doubtWithin(place, errors.New("the hybrid MBR and the GPT disagree about it"))
		}
	}
}
