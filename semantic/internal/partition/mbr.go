package partition

import (
	"errors"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	smallSector = 512
	largeSector = 4096

	typeDynamic    = 0x42
	typeProtective = 0xEE
	typeRAID       = 0xFD

	firstLogical = 5
)

// bootEntry is a used slot of an MBR or of an extended boot record.
type bootEntry struct {
	slot           int
	kind           byte
	first, sectors int64
}

func (e bootEntry) extended() bool { return e.kind == 0x05 || e.kind == 0x0F || e.kind == 0x85 }

func (e bootEntry) place(base, sector int64) image.Range {
	return image.Range{Start: base + e.first*sector, End: base + (e.first+e.sectors)*sector}
}

func hasBootMark(record []byte) bool { return volume.HasAt(record, 510, "\x55\xaa") }

// bootEntries returns nothing for a filesystem's boot sector, which has the
// same mark, and code or an entry for itself where the table would be.
func bootEntries(record []byte) []bootEntry {
	if !hasBootMark(record) {
		return nil
	}
	var entries []bootEntry
	for slot := range 4 {
		raw := volume.LE(record[446+16*slot:])
		if raw[0]&0x7F != 0 {
			return nil
		}
		// Linux uses an entry that has a size, even if its type is 0.
		if e := (bootEntry{slot, raw[4], raw.U32(8), raw.U32(12)}); e.sectors > 0 {
			entries = append(entries, e)
		}
	}
	if len(entries) == 1 && entries[0].first == 0 {
		return nil
	}
	return entries
}

func protects(entries []bootEntry) bool {
	return slices.ContainsFunc(entries, func(e bootEntry) bool { return e.kind == typeProtective })
}

// readMBR takes sectors to be large only if that alone finds a volume.
func readMBR(disk *volume.Device, entries []bootEntry, recognized func(image.Range) bool) *Table {
	small := layOutMBR(disk, entries, smallSector)
	if slices.ContainsFunc(entries, func(e bootEntry) bool { return e.place(0, largeSector).End > disk.Size() }) {
		return small
	}
	large := layOutMBR(disk, entries, largeSector)
	holdsVolume := func(p Partition) bool { return p.End <= disk.Size() && recognized(p.Range) }
	switch {
	case !slices.ContainsFunc(large.Partitions, holdsVolume):
		return small
	case !slices.ContainsFunc(small.Partitions, holdsVolume):
		return large
	}
	small.doubtAll(errors.New("the MBR leads to volumes with both 512- and 4096-byte sectors"))
	return small
}

func layOutMBR(disk *volume.Device, entries []bootEntry, sector int64) *Table {
	table := &Table{Kind: "mbr"}
	var containers []image.Range
	for _, e := range entries {
		if e.extended() {
			containers = append(containers, e.place(0, sector))
		} else {
			table.addEntry(e, e.slot+1, e.place(0, sector))
		}
	}
	for _, container := range containers {
		table.doubtWithin(container, errors.New("it overlaps the extended partition"))
	}
	records := []int64{0}
	for _, container := range containers {
		chain, err := table.addLogicals(disk, container, sector)
		if err != nil {
			table.doubtAll(err)
		}
		records = append(records, chain...)
	}
	for _, at := range records {
		table.doubtWithin(image.Range{Start: at, End: at + sector}, errors.New("it overlaps the partition table"))
	}
	return table
}

func (t *Table) addEntry(e bootEntry, number int, place image.Range) *Partition {
	p := Partition{Range: place, Number: number}
	if e.kind == typeDynamic || e.kind == typeRAID {
		p.Doubt = errMember
	}
	t.Partitions = append(t.Partitions, p)
	return &t.Partitions[len(t.Partitions)-1]
}

// addLogicals follows a chain of extended boot records and returns where they are.
func (t *Table) addLogicals(disk *volume.Device, container image.Range, sector int64) ([]int64, error) {
	var records []int64
	for at := container.Start; ; {
		if slices.Contains(records, at) || len(records) == maxPartitions || at >= container.End {
			return records, volume.Damaged("the chain of logical partitions loops or leaves the extended partition")
		}
		records = append(records, at)
		record, err := volume.Bytes(disk, at, smallSector)
		if err != nil {
			return records, err
		}
		if !hasBootMark(record) && len(records) > 1 {
			return records, volume.Damaged("the chain of logical partitions is broken")
		}
		next := int64(-1)
		for _, e := range bootEntries(record) {
			if !e.extended() {
				p := t.addEntry(e, t.nextLogical(), e.place(at, sector))
				if !contains(container, p.Range) {
					p.doubt(errors.New("it lies outside the extended partition"))
				}
			} else if next < 0 {
				next = e.place(container.Start, sector).Start
			}
		}
		if next < 0 {
			return records, nil
		}
		at = next
	}
}

func (t *Table) nextLogical() int {
	if len(t.Partitions) == 0 {
		return firstLogical
	}
	return max(firstLogical, t.Partitions[len(t.Partitions)-1].Number+1)
}
