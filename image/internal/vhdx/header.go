package vhdx

import (
	"bytes"
	"hash/crc32"

	"ovc.example/ovc/image/internal/layer"
)

const (
	// The file begins with five slots: its mark, two headers and two region tables.
	slotSize     = 64 << 10
	headerLength = 4 << 10

	// Offsets in a header.
	atSequence  = 8
	atLogID     = 48
	atVersion   = 66
	atLogLength = 68
	atLog       = 72

	logSector = 4 << 10
	// maxLogSearch is 64 times the usual log. A longer one that is open counts as in use.
	maxLogSearch = 64 * mib
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum is that of a header or a region table, which holds it in bytes 4 to 7.
func checksum(b []byte) uint32 {
	sum := crc32.Update(crc32.Checksum(b[:4], castagnoli), castagnoli, make([]byte, 4))
	return crc32.Update(sum, castagnoli, b[8:])
}

// soundCopies returns those of the two copies of a structure that are whole.
func soundCopies(file *layer.File, firstSlot, length int64, mark, what string) (copies [][]byte, err error) {
	for slot := firstSlot; slot < firstSlot+2; slot++ {
		b, err := file.Bytes(slot*slotSize, length, "a "+what)
		if err != nil {
			return nil, err
		}
		if bytes.HasPrefix(b, []byte(mark)) && le.Uint32(b[4:]) == checksum(b) {
			copies = append(copies, b)
		}
	}
	if len(copies) == 0 {
		return nil, file.Damaged("it has no sound %s", what)
	}
	return copies, nil
}

func checkHeader(file *layer.File) error {
	headers, err := soundCopies(file, 1, headerLength, "head", "header")
	if err != nil {
		return err
	}
	current, other := headers[0], headers[len(headers)-1]
	switch first, second := le.Uint64(current[atSequence:]), le.Uint64(other[atSequence:]); {
	case second > first:
		current = other
	case second == first && !bytes.Equal(current, other):
		return file.Damaged("its two headers disagree")
	}
	if version := le.Uint16(current[atVersion:]); version != 1 {
		return file.Refused(layer.Unsupported, "has the unknown version %d", version)
	}
	pending, err := logPending(file, current)
	if err == nil && pending {
		return file.Refused(layer.NeedsRepair, "is in use or was not closed, and has changes waiting in its log")
	}
	return err
}

// logPending reports whether the header names a log that has any entry.
func logPending(file *layer.File, header []byte) (bool, error) {
	id := [16]byte(header[atLogID:])
	if id == [16]byte{} {
		return false, nil
	}
	start, length := int64(le.Uint64(header[atLog:])), int64(le.Uint32(header[atLogLength:]))
	if err := file.Check(start, length, "its log"); err != nil || length > maxLogSearch {
		return true, err
	}
	entry := make([]byte, 48)
	for at := start; at < start+length; at += logSector {
		if err := file.Read(entry, at, "its log"); err != nil {
			return false, err
		}
		if bytes.HasPrefix(entry, []byte("loge")) && [16]byte(entry[32:]) == id {
			return true, nil
		}
	}
	return false, nil
}
