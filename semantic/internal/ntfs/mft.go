package ntfs

import (
	"bytes"
	"cmp"
	"context"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	mftRecord    = 0
	logRecord    = 2
	volumeRecord = 3
	rootRecord   = 5
	bitmapRecord = 6

	mirroredRecords  = 4
	maxAttributeList = 256 << 10 // as in Windows
	listEntryHeader  = 26
	tableWindow      = 256 << 10
)

// stream is an attribute that has no holes, while its pieces are gathered.
type stream struct {
	pieces            []image.Range
	allocated         int64
	size, initialized int64
}

func (f *filesystem) extend(s *stream, a attribute) bool {
	runs, ok := f.appendRuns(nil, a)
	if !ok || a.resident() {
		return false
	}
	if s.allocated == 0 {
		s.size, s.initialized = a.I64(48), a.I64(56)
	}
	for _, r := range runs {
		if r.offset != s.allocated || s.allocated+r.Len() > f.clusters*f.clusterSize {
			return false
		}
		s.pieces, s.allocated = append(s.pieces, r.Range), s.allocated+r.Len()
	}
	return true
}

func (f *filesystem) readRecord(table volume.Reader, number, at int64) (*record, error) {
	raw, err := volume.Bytes(table, at, f.recordSize)
	if err != nil {
		return nil, err
	}
	r := new(record)
	return r, r.load(number, raw)
}

func (f *filesystem) record(number int64) (*record, error) {
	return f.readRecord(f.table, number, number*f.recordSize)
}

// content is an attribute's bytes. Those from initialized on are not meant to be read.
type content struct {
	*volume.Device
	initialized int64
}

// open returns the unnamed attribute of a file.
func (f *filesystem) open(file, kind int64) (content, error) {
	base, err := f.record(file)
	if err != nil {
		return content{}, err
	}
	holders, err := f.holders(base, kind)
	if err != nil {
		return content{}, err
	}
	return f.gather(file, kind, holders)
}

// gather joins the pieces of an attribute from the records that hold them.
func (f *filesystem) gather(file, kind int64, holders []int64) (content, error) {
	var s stream
	for _, number := range holders {
		if file == mftRecord && kind == typeData && (number+1)*f.recordSize > f.table.Size() {
			f.table = volume.Join(f.dev, s.pieces...) // Each piece of the table is described in those before it.
		}
		r, err := f.record(number)
		if err != nil {
			return content{}, err
		}
		a, found := r.find(kind, s.allocated/f.clusterSize)
		if found && a.resident() {
			size := int64(len(a.value()))
			return content{volume.New(bytes.NewReader(a.value()), image.Range{End: size}), size}, nil
		}
		if !found || r.file() != file || !f.extend(&s, a) {
			return content{}, badRecord(number)
		}
	}
	if len(holders) == 0 || s.initialized < 0 || s.initialized > s.size || s.size > s.allocated || volume.Overlap(s.pieces) {
		return content{}, badRecord(file)
	}
	return content{volume.Join(f.dev, s.pieces...), s.initialized}, nil
}

// holders returns the records that hold the pieces of an unnamed attribute, in order.
func (f *filesystem) holders(base *record, kind int64) ([]int64, error) {
	if _, found := base.find(typeAttributeList, 0); !found {
		return []int64{base.number}, nil
	}
	file, err := f.gather(base.number, typeAttributeList, []int64{base.number})
	if err != nil || file.initialized > maxAttributeList {
		return nil, badRecord(base.number)
	}
	list := make(volume.LE, file.initialized)
	if err := file.Read(list, 0); err != nil {
		return nil, err
	}
	var holders []int64
	for ; len(list) >= listEntryHeader; list = list[list.U16(4):] {
		if list.U16(4) < listEntryHeader || list.U16(4) > int64(len(list)) {
			return nil, badRecord(base.number)
		}
		if list.U32(0) == kind && list[6] == 0 {
			holders = append(holders, list.I64(16)&recordNumberMask)
		}
	}
	return holders, nil
}

// openTable finds the master file table, which describes itself in its first record.
func (f *filesystem) openTable(ctx context.Context) error {
	f.table = volume.Join(f.dev, image.Range{Start: f.tableStart, End: f.tableStart + f.recordSize})
	table, err := f.open(mftRecord, typeData)
	if err != nil {
		return err
	}
	f.table = table.Device
	bitmap, err := f.open(mftRecord, typeBitmap)
	if err != nil {
		return err
	}
	count := min(table.initialized/f.recordSize, 8*bitmap.initialized)
	unused, err := volume.ReadClear(ctx, bitmap, count, 0, f.recordSize)
	f.inUse = ranges.Set{{End: count * f.recordSize}}.Subtract(unused)
	if err == nil && !f.inUse.Covers(0, (bitmapRecord+1)*f.recordSize) {
		return badRecord(mftRecord)
	}
	return err
}

// checkMirror compares the first records with their copies.
func (f *filesystem) checkMirror() error {
	for number := range int64(mirroredRecords) {
		r, err := f.record(number)
		if err != nil {
			return err
		}
		mirror, err := f.readRecord(f.dev, number, f.mirrorStart+number*f.recordSize)
		if err != nil || !bytes.Equal(r.raw[r.raw.U16(0x14):r.raw.U32(0x18)], mirror.raw[r.raw.U16(0x14):r.raw.U32(0x18)]) {
			return volume.Damaged("$MFTMirr does not match $MFT; run chkdsk")
		}
	}
	return nil
}

// eachRecord visits the records in use. One that is bad is passed over, and makes the error.
func (f *filesystem) eachRecord(ctx context.Context, visit func(*record) error) error {
	var r record
	var first error
	window := make([]byte, tableWindow)
	for _, span := range f.inUse {
		for at := span.Start; at < span.End; at += tableWindow {
			part := window[:min(tableWindow, span.End-at)]
			if err := cmp.Or(ctx.Err(), f.table.Read(part, at)); err != nil {
				return err
			}
			for i := int64(0); i < int64(len(part)); i += f.recordSize {
				err := r.load((at+i)/f.recordSize, part[i:][:f.recordSize])
				if err == nil && r.has(recordInUse) {
					err = visit(&r)
				}
				first = cmp.Or(first, err)
			}
		}
	}
	return first
}
