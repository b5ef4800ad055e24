// Package vhdx reads the guest content of fixed and dynamic VHDX images.
package vhdx

import (
	"encoding/binary"

	"ovc.example/ovc/image/internal/layer"
)

// Magic begins the file.
const Magic = "vhdxfile"

const (
	mib = 1 << 20

	// sectorsPerChunk is how many sectors one bitmap covers. The table has an entry
	// for that bitmap after the entries of those sectors' blocks.
	sectorsPerChunk = 1 << 23
	entrySize       = 8

	stateMask = 7
	// The states below this are kinds of absence, which all read as zeros.
	statePresent = 6
)

var le = binary.LittleEndian

// Open returns the disk in file. It refuses an image whose log has yet to be replayed.
func Open(file *layer.File) (layer.Layer, error) {
	mark, err := file.Bytes(0, int64(len(Magic)), "the header")
	if err != nil {
		return nil, err
	}
	if string(mark) != Magic {
		return nil, file.OtherFormat()
	}
	if err := checkHeader(file); err != nil {
		return nil, err
	}
	table, metadata, err := readRegions(file)
	if err != nil {
		return nil, err
	}
	p, err := readParameters(file, metadata)
	if err != nil {
		return nil, err
	}
	disk := &layer.Blocks{File: file, Length: p.size, BlockSize: p.blockSize, EntrySize: entrySize, Place: place}
	count, err := disk.Count()
	if err != nil {
		return nil, err
	}
	perChunk := sectorsPerChunk * p.sectorSize / p.blockSize
	if entries := count + (count-1)/perChunk; entries*entrySize > table.length {
		return nil, file.Damaged("a table of %d bytes does not suit its size of %d bytes", table.length, p.size)
	}
	disk.Table = func(block int64) (int64, int64, error) {
		return table.start + (block+block/perChunk)*entrySize, min(perChunk-block%perChunk, count-block), nil
	}
	return disk, nil
}

func place(entry []byte) (int64, bool) {
	value := le.Uint64(entry)
	if state := value & stateMask; state != statePresent {
		// 4 was never assigned, and 5 is "unmapped" in a draft of the format.
		return layer.Hole, state < statePresent && state != 4
	}
	at := int64(value &^ (mib - 1))
	return at, at > 0 && at < 1<<62
}
