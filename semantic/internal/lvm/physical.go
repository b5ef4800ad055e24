package lvm

import (
	"errors"
	"hash/crc32"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	sectorSize   = 512
	labelSectors = 4
	idSize       = 32
	sumSeed      = 0xF597A6CF
	areaMagic    = " LVM2 x[5A%r0N*>"
	areaIgnored  = 0x1
	maxText      = 16 << 20
)

var errLabel = volume.Damaged("its LVM label has a bad checksum or is inconsistent")

// Physical is a physical volume.
type Physical struct {
	dev   *volume.Device
	id    string
	areas []image.Range // the label and the metadata
	text  string        // the group's metadata, or "" if this volume keeps no copy
}

func checksum(p []byte) int64 { return int64(^crc32.Update(^uint32(sumSeed), crc32.IEEETable, p)) }

// ReadPhysical reads the label and the metadata of a physical volume.
func ReadPhysical(dev *volume.Device) (*Physical, error) {
	header, err := readLabel(dev)
	if err != nil {
		return nil, err
	}
	p := &Physical{dev: dev, id: string(header[:idSize]), areas: []image.Range{{End: labelSectors * sectorSize}}}
	// Two lists follow the size, each ended by zeros: data areas, then metadata areas.
	for list, rest := 0, header[idSize+8:]; list < 2; rest = rest[16:] {
		if len(rest) < 16 {
			return nil, errLabel
		}
		if start, size := rest.I64(0), rest.I64(8); start == 0 {
			list++
		} else if list == 1 {
			if err := p.readArea(start, size); err != nil {
				return nil, err
			}
		}
	}
	return p, nil
}

// readLabel returns the header that the label points to.
func readLabel(dev *volume.Device) (volume.LE, error) {
	label := make(volume.LE, sectorSize)
	for sector := range int64(labelSectors) {
		if err := dev.Read(label, sector*sectorSize); err != nil {
			return nil, err
		}
		if volume.HasAt(label, 0, "LABELONE") && label.I64(8) == sector &&
			checksum(label[20:]) == label.U32(16) && label.U32(20) <= sectorSize-idSize-8 {
			return label[label.U32(20):], nil
		}
	}
	return nil, errLabel
}

// readArea reads the current text from a metadata area, which is a ring behind a header.
func (p *Physical) readArea(start, size int64) error {
	header := make(volume.LE, sectorSize)
	if size < sectorSize || size > p.dev.Size() || p.dev.Read(header, start) != nil ||
		!volume.HasAt(header, 4, areaMagic) || checksum(header[4:]) != header.U32(0) || header.I64(24) != start {
		return errLabel
	}
	p.areas = append(p.areas, image.Range{Start: start, End: start + size})
	at, length, sum := header.I64(40), header.I64(48), header.U32(56)
	switch {
	case at == 0 || header.U32(60)&areaIgnored != 0:
		return nil
	case at < sectorSize || at >= size || length <= 0 || length > min(maxText, size-sectorSize):
		return errLabel
	case header.I64(64) != 0:
		return errors.New("a change to its LVM metadata is under way")
	}
	ring := volume.Join(p.dev, image.Range{Start: start + at, End: start + size}, image.Range{Start: start + sectorSize, End: start + at})
	text, err := volume.Bytes(ring, 0, length)
	switch {
	case err != nil:
		return err
	case checksum(text) != sum:
		return volume.Damaged("its LVM metadata has a bad checksum")
	case p.text != "" && p.text != string(text):
		return errCopies
	}
	p.text = string(text)
	return nil
}
