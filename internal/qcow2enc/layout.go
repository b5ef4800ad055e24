package qcow2enc

import (
	"bytes"
	"encoding/binary"

	"ovc.example/ovc/internal/chunk"
)

const (
	clusterBits = 16
	clusterSize = 1 << clusterBits

	entrySize       = 8
	entriesPerTable = clusterSize / entrySize
	refcountOrder   = 4 // 16 bits each
	countsPerBlock  = clusterSize / 2

	flagCopied = 1 << 63 // The cluster has one reference, and may be written in place.
	flagZero   = 1

	headerLength           = 104
	extensionBackingFormat = 0xe2792aca
)

var be = binary.BigEndian

// layout places the clusters of a file, with no gap: the header, the L1 table,
// each L2 table after the data that it maps, and last the reference counts.
type layout struct {
	write func(data []byte, off int64) error
	size  int64 // of the disk
	end   int64 // of the file so far

	l1, l2 []byte
	l2Slot int64 // the entry of l1 that l2 belongs to, or -1 while l2 is empty
}

func newLayout(write func([]byte, int64) error, size int64) *layout {
	l1 := make([]byte, entrySize*divideUp(size, entriesPerTable*clusterSize))
	return &layout{
		write: write, size: size, end: (1 + divideUp(int64(len(l1)), clusterSize)) * clusterSize,
		l1: l1, l2: make([]byte, clusterSize), l2Slot: -1,
	}
}

func divideUp(n, unit int64) int64 { return (n + unit - 1) / unit }

// place appends data in whole clusters, and returns where.
func (l *layout) place(data []byte) (uint64, error) {
	at := l.end
	l.end += divideUp(int64(len(data)), clusterSize) * clusterSize
	return uint64(at), l.write(data, at)
}

// add gives the disk's cluster of that number its content. Numbers must rise.
func (l *layout) add(number int64, data []byte) error {
	if slot := number / entriesPerTable; slot != l.l2Slot {
		if err := l.closeL2(); err != nil {
			return err
		}
		l.l2Slot = slot
	}
	entry := l.l2[number%entriesPerTable*entrySize:]
	if chunk.Zero(data) {
		be.PutUint64(entry, flagZero)
		return nil
	}
	at, err := l.place(data)
	be.PutUint64(entry, at|flagCopied)
	return err
}

func (l *layout) closeL2() error {
	if l.l2Slot < 0 {
		return nil
	}
	at, err := l.place(l.l2)
	be.PutUint64(l.l1[l.l2Slot*entrySize:], at|flagCopied)
	clear(l.l2)
	l.l2Slot = -1
	return err
}

// finish writes what is left, and returns the length of the file.
func (l *layout) finish(backing *Backing) (int64, error) {
	if err := l.closeL2(); err != nil {
		return 0, err
	}
	if err := l.write(l.l1, clusterSize); err != nil {
		return 0, err
	}
	table, err := l.placeRefcountBlocks()
	if err != nil {
		return 0, err
	}
	tableAt, err := l.place(table)
	if err != nil {
		return 0, err
	}
	return l.end, l.write(l.header(tableAt, uint32(divideUp(int64(len(table)), clusterSize)), backing), 0)
}

// refcountBlocks returns how many blocks it takes to count the used clusters, those
// blocks themselves and their table, and how many clusters all that makes.
func refcountBlocks(used int64) (blocks, total int64) {
	for total = used; blocks*countsPerBlock < total; {
		blocks = divideUp(total, countsPerBlock)
		total = used + blocks + divideUp(blocks, entriesPerTable)
	}
	return blocks, total
}

// placeRefcountBlocks counts one reference to each cluster, and returns the table that must follow.
func (l *layout) placeRefcountBlocks() (table []byte, err error) {
	blocks, total := refcountBlocks(l.end / clusterSize)
	ones := bytes.Repeat([]byte{0, 1}, countsPerBlock)
	for block := range blocks {
		at, err := l.place(ones[:2*min(countsPerBlock, total-block*countsPerBlock)])
		if err != nil {
			return nil, err
		}
		table = be.AppendUint64(table, at)
	}
	return table, nil
}

func (l *layout) header(refcountTable uint64, refcountClusters uint32, backing *Backing) []byte {
	h := make([]byte, headerLength)
	copy(h, "QFI\xfb")
	be.PutUint32(h[4:], 3)
	be.PutUint32(h[20:], clusterBits)
	be.PutUint64(h[24:], uint64(l.size))
	be.PutUint32(h[36:], uint32(len(l.l1)/entrySize))
	be.PutUint64(h[40:], clusterSize)
	be.PutUint64(h[48:], refcountTable)
	be.PutUint32(h[56:], refcountClusters)
	be.PutUint32(h[96:], refcountOrder)
	be.PutUint32(h[100:], headerLength)
	if backing == nil {
		return h
	}
	h = be.AppendUint32(be.AppendUint32(h, extensionBackingFormat), uint32(len(backing.Format)))
	h = append(h, backing.Format...)
	h = append(h, make([]byte, -len(h)&7+8)...) // Padding, and the mark that ends the extensions.
	be.PutUint64(h[8:], uint64(len(h)))
	be.PutUint32(h[16:], uint32(len(backing.Name)))
	return append(h, backing.Name...)
}
