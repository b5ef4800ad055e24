package qcow2

import (
	"cmp"
	"slices"

	"ovc.example/ovc/image/internal/layer"
)

const (
	offsetMask = 1<<56 - 1<<9 // of an L1 entry or a standard L2 entry
	flagCopied = 1 << 63      // To a reader, it only tells a data file's first cluster from none.

	// l1Batch is how many L1 entries are read at a time.
	l1Batch = 8 << 10
)

// table is an L1 entry that is in use. Only these are kept, so that unallocated
// space costs no memory and is crossed in one step.
type table struct {
	index  int64
	offset int64
}

// entrySize is the size of an L2 entry.
func (h *header) entrySize() int64 {
	if h.extendedL2 {
		return 16
	}
	return 8
}

// tableSpan is how many guest bytes one L2 table maps.
func (h *header) tableSpan() int64 { return h.clusterSize() / h.entrySize() << h.clusterBits }

func (img *Image) readL1() error {
	if img.l1Entries > maxL1Entries || img.size > img.l1Entries*img.tableSpan() {
		return img.file.Damaged("an L1 table of %d entries does not suit its size of %d bytes", img.l1Entries, img.size)
	}
	if img.l1Offset%img.clusterSize() != 0 {
		return img.file.Damaged("its L1 table is not aligned")
	}
	// Entries past these hold the VM state of internal snapshots.
	needed := (img.size + img.tableSpan() - 1) / img.tableSpan()
	buffer := make([]byte, 8*min(needed, l1Batch))
	for first := int64(0); first < needed; first += l1Batch {
		count := min(needed-first, l1Batch)
		if err := img.file.Read(buffer[:8*count], img.l1Offset+8*first, "its L1 table"); err != nil {
			return err
		}
		for i := range count {
			if err := img.addTable(first+i, be.Uint64(buffer[8*i:])&^flagCopied); err != nil {
				return err
			}
		}
	}
	return nil
}

func (img *Image) addTable(index int64, entry uint64) error {
	offset := int64(entry)
	switch {
	case entry == 0:
		return nil
	case entry&^offsetMask != 0 || offset%img.clusterSize() != 0:
		return img.file.Damaged("L1 entry %d is invalid", index)
	case int64(len(img.tables))*img.clusterSize() >= img.file.Size():
		// Sharing one table among all entries would make a small file take hours to scan.
		return img.file.Damaged("it has more L2 tables than fit in the file")
	case img.chain.tables == maxTables:
		return img.file.Refused(layer.Unsupported, "has too many L2 tables, its clusters being too small for its size")
	}
	img.chain.tables++
	img.tables = append(img.tables, table{index: index, offset: offset})
	return img.file.Check(offset, img.clusterSize(), "an L2 table")
}

// entriesAt returns L2 entries, beginning with the one that maps off. Where
// there is no table it returns none, and the distance to the next table.
func (img *Image) entriesAt(off int64) (entries []byte, gap int64, err error) {
	span := img.tableSpan()
	i, found := slices.BinarySearchFunc(img.tables, off/span, func(t table, index int64) int {
		return cmp.Compare(t.index, index)
	})
	switch {
	case i == len(img.tables):
		return nil, img.size - off, nil
	case !found:
		return nil, img.tables[i].index*span - off, nil
	}
	skip := (off % span) >> img.clusterBits * img.entrySize()
	entries, err = img.file.Entries(img.tables[i].offset+skip, (img.clusterSize()-skip)/img.entrySize(), img.entrySize(), "an L2 table")
	return entries, 0, err
}
