package vmdk

import (
	"bytes"
	"encoding/binary"
	"math"

	"ovc.example/ovc/image/internal/layer"
)

const (
	flagLineEnds   = 1 << 0
	flagZeroed     = 1 << 2 // An entry of 1 stands for zeros.
	flagCompressed = 1 << 16
	flagMarkers    = 1 << 17

	compressionDeflate = 1
	markerFooter       = 3

	// directoryInFooter is what a writer that cannot seek puts in the header.
	directoryInFooter = math.MaxUint64

	entrySize       = 4
	maxTableEntries = 512
	maxGrain        = 2 << 20
	// maxTables is for a whole disk. At the usual 32 MiB a table, it covers layer.MaxSize.
	maxTables = 2 << 20
)

var le = binary.LittleEndian

// header begins a sparse extent. Its numbers are in bytes, and negative if out of range.
type header struct {
	capacity, grain, tableEntries  int64
	descriptorAt, descriptorLength int64
	directoryAt                    int64
	zeroed, compressed             bool
}

func readHeader(file *layer.File) (*header, error) {
	b, err := file.Bytes(0, sectorSize, "the header")
	if err == nil && !bytes.HasPrefix(b, []byte(Magic)) {
		err = file.Damaged("it does not begin as a sparse extent does")
	}
	if err == nil && le.Uint64(b[56:]) == directoryInFooter {
		b, err = readFooter(file)
	}
	if err != nil {
		return nil, err
	}
	field := func(at int) int64 { return sectors(le.Uint64(b[at:])) }
	version, flags, compression := le.Uint32(b[4:]), le.Uint32(b[8:]), le.Uint16(b[77:])
	h := &header{
		capacity: field(12), grain: field(20), descriptorAt: field(28), descriptorLength: field(36),
		tableEntries: int64(le.Uint32(b[44:])), directoryAt: field(56),
		zeroed: flags&flagZeroed != 0, compressed: compression != 0 || flags&flagCompressed != 0,
	}
	switch {
	case version < 1 || version > 3:
		return nil, file.Refused(layer.Unsupported, "has the unknown version %d", version)
	case flags&flagLineEnds != 0 && string(b[73:77]) != "\n \r\n":
		return nil, file.Damaged("its line ends were changed, as by a transfer in text mode")
	case h.compressed && (compression != compressionDeflate || flags&flagMarkers == 0):
		return nil, file.Refused(layer.Unsupported, "is compressed, but not as a stream-optimized disk is")
	case h.tableEntries < 1 || h.tableEntries > maxTableEntries:
		return nil, file.Damaged("its grain tables have %d entries", h.tableEntries)
	case h.grain > maxGrain:
		return nil, file.Refused(layer.Unsupported, "has grains of more than %d MiB", maxGrain>>20)
	case h.directoryAt == 0:
		return nil, file.Damaged("it has no grain directory")
	}
	return h, file.Check(0, field(64), "the start of its data")
}

// readFooter returns the header that ends a stream, between its marker and a sector of zeros.
func readFooter(file *layer.File) ([]byte, error) {
	end, err := file.Bytes(file.Size()-3*sectorSize, 3*sectorSize, "the footer")
	if err != nil {
		return nil, err
	}
	marker, footer, last := end, end[sectorSize:], end[2*sectorSize:]
	if le.Uint32(marker[8:]) != 0 || le.Uint32(marker[12:]) != markerFooter || !bytes.HasPrefix(footer, []byte(Magic)) || [16]byte(last) != [16]byte{} {
		return nil, file.Damaged("its footer is missing, so it may have been cut short")
	}
	return footer, nil
}

// sparse is an extent whose directory points to tables, which point to grains.
type sparse struct {
	*header
	file           *layer.File
	grains, tables int64
}

// openSparse takes the extent's tables from the disk's allowance.
func openSparse(file *layer.File, h *header, tablesLeft *int64) (_ layer.Layer, err error) {
	s := &sparse{header: h, file: file}
	disk := &layer.Blocks{File: file, Length: h.capacity, BlockSize: h.grain, EntrySize: entrySize, Table: s.table, Place: s.place}
	if h.compressed {
		disk.Decompress = s.inflate
	}
	if s.grains, err = disk.Count(); err != nil {
		return nil, err
	}
	s.tables = (s.grains + h.tableEntries - 1) / h.tableEntries
	if *tablesLeft -= s.tables; *tablesLeft < 0 {
		return nil, file.Refused(layer.Unsupported, "has too many grain tables, its grains being too small for its size")
	}
	return disk, s.checkDirectory()
}

// place decodes an entry of the directory or of a table.
func (s *sparse) place(entry []byte) (int64, bool) {
	sector := int64(le.Uint32(entry))
	if sector <= 1 {
		return layer.Hole, sector == 0 || s.zeroed
	}
	return sector * sectorSize, true
}

// directory returns some entries, beginning with that of the given table.
func (s *sparse) directory(table int64) ([]byte, error) {
	return s.file.Entries(s.directoryAt+table*entrySize, s.tables-table, entrySize, "its grain directory")
}

func (s *sparse) checkDirectory() error {
	room := s.file.Size()
	for table := int64(0); table < s.tables; {
		entries, err := s.directory(table)
		if err != nil {
			return err
		}
		for ; len(entries) > 0; entries, table = entries[entrySize:], table+1 {
			at, valid := s.place(entries)
			if !valid {
				return s.file.Damaged("entry %d of its grain directory is invalid", table)
			}
			if at == layer.Hole {
				continue
			}
			if err := s.file.Check(at, s.tableEntries*entrySize, "a grain table"); err != nil {
				return err
			}
			// Sharing one table among all entries would make a small file slow to scan.
			if room -= s.tableEntries * entrySize; room < 0 {
				return s.file.Damaged("it has more grain tables than fit in the file")
			}
		}
	}
	return nil
}

// table is the Table of layer.Blocks.
func (s *sparse) table(grain int64) (at, count int64, err error) {
	entries, err := s.directory(grain / s.tableEntries)
	if err != nil {
		return 0, 0, err
	}
	skip := grain % s.tableEntries
	if at, _ = s.place(entries); at != layer.Hole {
		return at + skip*entrySize, s.tableEntries - skip, nil
	}
	for count = s.tableEntries - skip; len(entries) > entrySize && le.Uint32(entries[entrySize:]) == 0; entries = entries[entrySize:] {
		count += s.tableEntries
	}
	return layer.Hole, count, nil
}
