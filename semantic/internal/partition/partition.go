// Package partition reads GPT and MBR partition tables.
package partition

import (
	"errors"
	"fmt"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

// maxPartitions bounds the work for one disk. Linux has the same limit.
const maxPartitions = 256

var errMember = errors.New("its partition type marks it as part of a RAID or of a Windows dynamic disk")

// Partition is one entry of a table.
type Partition struct {
	image.Range // never outside the disk
	Number      int
	Label       string
	Doubt       error // why nothing in it may be dropped
}

// Table is the partitions of a disk, in the order of their numbers.
type Table struct {
	Kind       string
	Partitions []Partition
}

// Read returns the table of disk, or nil if there is none. An MBR does not
// record the size of its sectors, so Read asks recognized whether a volume of
// a known kind lies at a range. An error means that there is a table but that
// nothing can be made of it.
func Read(disk *volume.Device, recognized func(image.Range) bool) (*Table, error) {
	if disk.Size() < 2*largeSector {
		return nil, nil
	}
	head, err := volume.Bytes(disk, 0, 2*largeSector)
	if err != nil {
		return nil, err
	}
	entries := bootEntries(head)
	var table *Table
	switch {
	case protects(entries) || volume.HasAt(head, smallSector, gptMagic) || volume.HasAt(head, largeSector, gptMagic):
		if table, err = readGPT(disk, entries); err != nil {
			return nil, err
		}
	case len(entries) > 0:
		table = readMBR(disk, entries, recognized)
	default:
		return nil, nil
	}
	table.checkBounds(disk.Size())
	return table, nil
}

func (p *Partition) doubt(reason error) {
	if p.Doubt == nil {
		p.Doubt = reason
	}
}

func (t *Table) doubtAll(reason error) {
	for i := range t.Partitions {
		t.Partitions[i].doubt(reason)
	}
}

// doubtWithin doubts every partition that shares a byte with r.
func (t *Table) doubtWithin(r image.Range, reason error) {
	for i := range t.Partitions {
		if overlap(t.Partitions[i].Range, r) {
			t.Partitions[i].doubt(reason)
		}
	}
}

func (t *Table) checkBounds(diskSize int64) {
	for i := range t.Partitions {
		p := &t.Partitions[i]
		for _, other := range t.Partitions {
			if other.Number != p.Number && overlap(p.Range, other.Range) {
				p.doubt(fmt.Errorf("it overlaps partition %d", other.Number))
			}
		}
		if p.End > diskSize {
			p.doubt(errors.New("it reaches past the end of the disk"))
			p.Start, p.End = min(p.Start, diskSize), diskSize
		}
	}
}

func overlap(a, b image.Range) bool { return a.Start < b.End && b.Start < a.End }

func contains(outer, inner image.Range) bool {
	return outer.Start <= inner.Start && inner.End <= outer.End
}
