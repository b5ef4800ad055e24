package instance

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"ovc.example/ovc/internal/format"
)

const (
	magic   = "\x89OVI\r\n\x1a\n"
	version = 1

	fixedSize   = 56 // of the header, before the location
	recordSize  = 24
	maxLocation = 4096

	kindWritten = 1
	kindZeroed  = 2
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type header struct {
	overlay  format.Digest
	location string // where the overlay was when the instance was made
	durable  int64  // records
}

type record struct {
	image int
	Change
}

func (h header) size() int64 { return fixedSize + int64(min(len(h.location), maxLocation)) }

func (h header) marshal() []byte {
	location := []byte(h.location)[:h.size()-fixedSize]
	b := le.AppendUint16(le.AppendUint16([]byte(magic), version), uint16(len(location)))
	b = le.AppendUint64(append(b, h.overlay[:]...), uint64(h.durable))
	return append(le.AppendUint32(b, crc32.Update(crc32.Checksum(b, castagnoli), castagnoli, location)), location...)
}

func readHeader(r io.Reader) (header, error) {
	b := make([]byte, fixedSize)
	if err := readAll(r, b); err != nil {
		return header{}, err
	}
	if string(b[:len(magic)]) != magic {
		return header{}, damaged("its journal does not start as one")
	}
	if found := le.Uint16(b[8:]); found != version {
		return header{}, fmt.Errorf("it has format version %d and this ovc reads version %d; upgrade ovc", found, version)
	}
	location := make([]byte, le.Uint16(b[10:]))
	if err := readAll(r, location); err != nil {
		return header{}, err
	}
	h := header{overlay: format.Digest(b[12:]), durable: int64(le.Uint64(b[44:])), location: string(location)}
	if h.durable < 0 || string(h.marshal()[:fixedSize]) != string(b) {
		return header{}, damaged("its journal's header fails its checksum")
	}
	return h, nil
}

var (
	errCutShort  = damaged("its journal is cut short")
	errOutside   = damaged("its journal has a range outside the images")
	errBadRecord = damaged("a record in its journal fails its checksum")
)

func readAll(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}

func (r record) appendTo(b []byte) []byte {
	kind, start := uint16(kindWritten), len(b)
	if r.Zero {
		kind = kindZeroed
	}
	b = le.AppendUint64(le.AppendUint64(b, uint64(r.Start)), uint64(r.End))
	b = le.AppendUint16(le.AppendUint16(b, uint16(r.image)), kind)
	return le.AppendUint32(b, crc32.Checksum(b[start:], castagnoli))
}

func writeRecords(w io.Writer, records []record) error {
	out := bufio.NewWriterSize(w, min(len(records)+1, 4096)*recordSize)
	for _, r := range records {
		if _, err := out.Write(r.appendTo(out.AvailableBuffer())); err != nil {
			return err
		}
	}
	return out.Flush()
}

func readRecord(in io.Reader) (record, error) {
	var b [recordSize]byte
	if err := readAll(in, b[:]); err != nil {
		return record{}, err
	}
	r := record{int(le.Uint16(b[16:])), Change{int64(le.Uint64(b[:])), int64(le.Uint64(b[8:])), le.Uint16(b[18:]) == kindZeroed}}
	if string(r.appendTo(nil)) != string(b[:]) {
		return record{}, errBadRecord
	}
	return r, nil
}

// readRecords replays the records up to the first bad one, and counts them. There
// must be at least the durable ones.
func readRecords(in io.Reader, durable int64, replay func(record) error) (count int64, err error) {
	for ; ; count++ {
		r, err := readRecord(in)
		if count >= durable && (errors.Is(err, errCutShort) || errors.Is(err, errBadRecord)) {
			return count, nil
		}
		if err == nil {
			err = replay(r)
		}
		if err != nil {
			return count, err
		}
	}
}
