// Package vhd reads the guest content of fixed and dynamic VHD images.
package vhd

import (
	"bytes"
	"encoding/binary"

	"ovc.example/ovc/image/internal/layer"
)

// Magic begins the footer. A dynamic image also begins with a copy of that.
const Magic = "conectix"

const (
	sectorSize = 512

	// Offsets in the footer.
	atHeader   = 16
	atCreator  = 28
	atSize     = 48
	atGeometry = 56
	atType     = 60
	atChecksum = 64

	// Offsets in the header of a dynamic image.
	atTable          = 16
	atEntries        = 28
	atBlockSize      = 32
	atHeaderChecksum = 36
	headerLength     = 1024

	typeFixed        = 2
	typeDynamic      = 3
	typeDifferencing = 4

	maxGeometry = 65535 * 16 * 255
	unallocated = 0xffffffff
)

var be = binary.BigEndian

// FooterIn returns the footer in the last sector of a file, or nil. Virtual PC
// before 2004 wrote it one byte short.
func FooterIn(last []byte) []byte {
	if len(last) != sectorSize {
		return nil
	}
	for _, footer := range [][]byte{last, last[1:]} {
		if bytes.HasPrefix(footer, []byte(Magic)) {
			return footer
		}
	}
	return nil
}

// Open returns the disk in file.
func Open(file *layer.File) (layer.Layer, error) {
	footer, err := readFooter(file)
	if err != nil {
		return nil, err
	}
	switch kind, size := be.Uint32(footer[atType:]), diskSize(footer); kind {
	case typeFixed:
		if size < 0 || size > file.Size()-int64(len(footer)) {
			return nil, file.Damaged("it is too short for a disk of %d bytes", uint64(size))
		}
		return file.Slice(0, size)
	case typeDynamic:
		return openDynamic(file, int64(be.Uint64(footer[atHeader:])), size)
	case typeDifferencing:
		return nil, file.Refused(layer.NeedsParent, "holds only the differences from a parent")
	default:
		return nil, file.Damaged("its type is %d", kind)
	}
}

// readFooter prefers the copy at the start, unless the last sector shows that to
// be the guest's own data in a fixed image.
func readFooter(file *layer.File) ([]byte, error) {
	first, err := file.Bytes(0, sectorSize, "the footer")
	if err != nil {
		return nil, err
	}
	last, err := file.Bytes(file.Size()-sectorSize, sectorSize, "the footer")
	if err != nil {
		return nil, err
	}
	last = FooterIn(last)
	marked := bytes.HasPrefix(first, []byte(Magic))
	firstSound := marked && sound(first, atChecksum) && be.Uint32(first[atType:]) != typeFixed
	lastSound := last != nil && sound(last, atChecksum)
	fixed := lastSound && be.Uint32(last[atType:]) == typeFixed && int64(be.Uint64(last[atSize:])) == file.Size()-int64(len(last))
	switch {
	case firstSound && !fixed:
		return first, nil
	case lastSound:
		return last, nil
	case marked || last != nil:
		return nil, file.Damaged("it has no sound footer")
	}
	return nil, file.OtherFormat()
}

// sound checks a footer or a header, which has its checksum at the given offset.
func sound(b []byte, at int) bool { return be.Uint32(b[at:]) == checksum(b, at) }

func checksum(b []byte, at int) uint32 {
	var sum uint32
	for i, value := range b {
		if i < at || i >= at+4 {
			sum += uint32(value)
		}
	}
	return ^sum
}

// diskSize follows QEMU 10: Virtual PC and QEMU itself show the guest as much as
// the geometry covers, unless that is at its limit. All others go by the size.
func diskSize(footer []byte) int64 {
	geometry := footer[atGeometry:]
	sectors := int64(be.Uint16(geometry)) * int64(geometry[2]) * int64(geometry[3])
	if creator := string(footer[atCreator:][:4]); (creator == "vpc " || creator == "qemu") && sectors != maxGeometry {
		return sectors * sectorSize
	}
	return int64(be.Uint64(footer[atSize:]))
}

func openDynamic(file *layer.File, headerAt, size int64) (layer.Layer, error) {
	h, err := file.Bytes(headerAt, headerLength, "the header")
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(h, []byte("cxsparse")) || !sound(h, atHeaderChecksum) {
		return nil, file.Damaged("its header has the wrong checksum")
	}
	// A bitmap of sectors comes before each block. Only a differencing image needs
	// it: in a dynamic one, the sectors that it leaves out hold zeros.
	blockSize := int64(be.Uint32(h[atBlockSize:]))
	bitmapSectors := (blockSize/sectorSize + 8*sectorSize - 1) / (8 * sectorSize)
	disk := &layer.Blocks{
		File: file, Length: size, BlockSize: blockSize, EntrySize: 4,
		Place: func(entry []byte) (int64, bool) {
			if sector := int64(be.Uint32(entry)); sector != unallocated {
				return (sector + bitmapSectors) * sectorSize, sector != 0
			}
			return layer.Hole, true
		},
	}
	return disk, disk.SetFlatTable(int64(be.Uint64(h[atTable:])), int64(be.Uint32(h[atEntries:])))
}
