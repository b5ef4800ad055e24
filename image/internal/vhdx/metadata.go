package vhdx

import (
	"bytes"
	"slices"

	"ovc.example/ovc/image/internal/layer"
)

// GUIDs, as they are stored.
const (
	regionTable    = "\x66\x77\xc2\x2d\x23\xf6\x00\x42\x9d\x64\x11\x5e\x9b\xfd\x4a\x08"
	regionMetadata = "\x06\xa2\x7c\x8b\x90\x47\x9a\x4b\xb8\xfe\x57\x5f\x05\x0f\x88\x6e"

	itemParameters     = "\x37\x67\xa1\xca\x36\xfa\x43\x4d\xb3\xb6\x33\xf0\xaa\x44\xe7\x6b"
	itemSize           = "\x24\x42\xa5\x2f\x1b\xcd\x76\x48\xb2\x11\x5d\xbe\xd8\x3b\xf4\xb8"
	itemDiskID         = "\xab\x12\xca\xbe\xe6\xb2\x23\x45\x93\xef\xc3\x09\xe0\x00\xc7\x46"
	itemLogicalSector  = "\x1d\xbf\x41\x81\x6f\xa9\x09\x47\xba\x47\xf2\x33\xa8\xfa\xab\x5f"
	itemPhysicalSector = "\xc7\x48\xa3\xcd\x5d\x44\x71\x44\x9c\xc9\xe9\x88\x52\x51\xc5\x56"
)

const (
	// The region table and the metadata table have entries of the same size and number.
	listEntrySize  = 32
	maxListEntries = 2047

	regionRequired = 1 << 0
	itemOfUser     = 1 << 0
	itemRequired   = 1 << 2
	hasParent      = 1 << 1
)

type region struct{ start, length int64 }

func readRegions(file *layer.File) (table, metadata region, err error) {
	copies, err := soundCopies(file, 3, slotSize, "regi", "region table")
	if err != nil {
		return table, metadata, err
	}
	count := le.Uint32(copies[0][8:])
	if count > maxListEntries {
		return table, metadata, file.Damaged("it claims %d regions", count)
	}
	for entry := range slices.Chunk(copies[0][16:][:count*listEntrySize], listEntrySize) {
		r := region{int64(le.Uint64(entry[16:])), int64(le.Uint32(entry[24:]))}
		switch id := string(entry[:16]); {
		case id == regionTable:
			table = r
		case id == regionMetadata:
			metadata = r
		case le.Uint32(entry[28:])&regionRequired != 0:
			return table, metadata, file.Refused(layer.Unsupported, "needs the unknown region %x", id)
		}
	}
	if table.start == 0 || metadata.start == 0 {
		return table, metadata, file.Damaged("it lacks its block table or its metadata")
	}
	if err := file.Check(table.start, table.length, "its block table"); err != nil {
		return table, metadata, err
	}
	return table, metadata, file.Check(metadata.start, metadata.length, "its metadata")
}

type parameters struct{ size, blockSize, sectorSize int64 }

func readParameters(file *layer.File, metadata region) (p parameters, err error) {
	list, err := file.Bytes(metadata.start, slotSize, "its metadata")
	if err != nil {
		return p, err
	}
	count := int(le.Uint16(list[10:]))
	if !bytes.HasPrefix(list, []byte("metadata")) || count > maxListEntries {
		return p, file.Damaged("its metadata is invalid")
	}
	var flags [4]byte
	var unknown []byte
	p.size = -1
	for entry := range slices.Chunk(list[listEntrySize:][:count*listEntrySize], listEntrySize) {
		id, kind := string(entry[:16]), le.Uint32(entry[24:])
		if kind&itemOfUser != 0 {
			id = "" // Users have a name space of their own.
		}
		var value []byte
		switch id {
		case itemParameters:
			value, err = readItem(file, metadata, entry, 8)
			p.blockSize, flags = int64(le.Uint32(value)), [4]byte(value[4:])
		case itemSize:
			value, err = readItem(file, metadata, entry, 8)
			p.size = int64(le.Uint64(value))
		case itemLogicalSector:
			value, err = readItem(file, metadata, entry, 4)
			p.sectorSize = int64(le.Uint32(value))
		case itemDiskID, itemPhysicalSector:
		default:
			if kind&itemRequired != 0 {
				unknown = entry[:16]
			}
		}
		if err != nil {
			return p, err
		}
	}
	switch {
	case flags[0]&hasParent != 0:
		return p, file.Refused(layer.NeedsParent, "holds only the differences from a parent")
	case unknown != nil:
		return p, file.Refused(layer.Unsupported, "needs the unknown metadata %x", unknown)
	case p.size < 0 || p.blockSize < mib || p.sectorSize != 512 && p.sectorSize != 4096:
		return p, file.Damaged("it has a size of %d bytes, blocks of %d and sectors of %d", p.size, p.blockSize, p.sectorSize)
	}
	return p, nil
}

// readItem returns as many bytes as are wanted, even with an error.
func readItem(file *layer.File, metadata region, entry []byte, wanted int64) ([]byte, error) {
	at, length := int64(le.Uint32(entry[16:])), int64(le.Uint32(entry[20:]))
	if length != wanted || at < slotSize || at+length > metadata.length {
		return make([]byte, wanted), file.Damaged("an item of its metadata is out of place")
	}
	return file.Bytes(metadata.start+at, wanted, "its metadata")
}
