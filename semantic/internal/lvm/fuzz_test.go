package lvm

import (
	"encoding/binary"
	"strings"
	"testing"

	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic/internal/volume"
)

// FuzzPhysical takes a label and the header of a metadata area, and gives them their checksums.
func FuzzPhysical(f *testing.F) {
	const labelAt, areaAt, areaSize = sectorSize, 4 * sectorSize, 3 * sectorSize
	le := binary.LittleEndian
	words := func(start string, values ...uint64) []byte {
		b, _ := binary.Append([]byte(start), le, values)
		return b
	}
	label := words("LABELONE\x01\x00\x00\x00\x00\x00\x00\x00sum \x20\x00\x00\x00LVM2 001"+strings.Repeat("a", idSize), 0, 4096, 0, 0, 0, areaAt, areaSize)
	ring := strings.Repeat("x", areaSize-sectorSize)
	for _, at := range []uint64{sectorSize, areaSize - 10} { // The second wraps round.
		f.Add(label, words("sum "+areaMagic+"\x01\x00\x00\x00", areaAt, areaSize, at, 100, uint64(checksum([]byte(ring[:100])))))
	}
	f.Fuzz(func(t *testing.T, labelStart, areaStart []byte) {
		disk := make(testimage.Bytes, 8192)
		label, area := disk[labelAt:][:sectorSize], disk[areaAt:][:sectorSize]
		copy(label, labelStart)
		copy(area, areaStart)
		copy(disk[areaAt+sectorSize:], ring)
		le.PutUint32(label[16:], uint32(checksum(label[20:])))
		le.PutUint32(area, uint32(checksum(area[4:])))
		p, err := ReadPhysical(volume.Whole(disk))
		if err != nil {
			return
		}
		for _, r := range p.areas {
			if r.Start < 0 || r.End <= r.Start || len(p.text) > len(disk) {
				t.Errorf("an area is %v, and the text has %d bytes", r, len(p.text))
			}
		}
	})
}
