package ext

import (
	"context"
	"encoding/binary"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	flagInodesUninit = 0x1
	flagBlocksUninit = 0x2

	descriptorSumAt = 0x1E
)

// descriptor is a decoded group descriptor.
type descriptor struct {
	group                                int64
	blockBitmap, inodeBitmap, inodeTable int64
	freeClusters, freeInodes             int64
	blockBitmapSum, inodeBitmapSum       uint32
	blocksUninit, inodesUninit           bool // the bitmap was never written
	sound                                bool // its checksum holds, or there is none
}

// decodeDescriptor takes a group's descriptor from the block that holds it.
func (s *superblock) decodeDescriptor(block []byte, group int64) descriptor {
	raw := volume.LE(block[group%s.groupsPerBlock()*s.descriptorSize:][:s.descriptorSize])
	var wide [64]byte // the high halves read as zero where there are none
	copy(wide[:], raw)
	d := volume.LE(wide[:])
	sum, summed := s.descriptorSum(raw, group)
	return descriptor{
		group:          group,
		blockBitmap:    d.U32(0x0) | d.U32(0x20)<<32,
		inodeBitmap:    d.U32(0x4) | d.U32(0x24)<<32,
		inodeTable:     d.U32(0x8) | d.U32(0x28)<<32,
		freeClusters:   d.U16(0xC) | d.U16(0x2C)<<16,
		freeInodes:     d.U16(0xE) | d.U16(0x2E)<<16,
		blockBitmapSum: uint32(d.U16(0x18) | d.U16(0x38)<<16),
		inodeBitmapSum: uint32(d.U16(0x1A) | d.U16(0x3A)<<16),
		// Linux heeds the flags only where a checksum guards them.
		blocksUninit: summed && d.U16(0x12)&flagBlocksUninit != 0,
		inodesUninit: summed && d.U16(0x12)&flagInodesUninit != 0,
		sound:        !summed || int64(sum) == d.U16(descriptorSumAt),
	}
}

func (s *superblock) descriptorSum(raw []byte, group int64) (sum uint16, summed bool) {
	number := binary.LittleEndian.AppendUint32(nil, uint32(group))
	switch {
	case s.hasSums():
		return uint16(volume.CRC32CWithout(volume.CRC32C(s.seed, number), raw, descriptorSumAt, 2)), true
	case s.roCompat&roGroupSums != 0:
		return crc16(s.uuid(), number, raw[:descriptorSumAt], raw[descriptorSumAt+2:]), true
	}
	return 0, false
}

func crc16(parts ...[]byte) uint16 {
	sum := ^uint16(0)
	for _, part := range parts {
		for _, b := range part {
			sum ^= uint16(b)
			for range 8 {
				sum = sum>>1 ^ sum&1*0xA001
			}
		}
	}
	return sum
}

// bitmapSumHolds checks the first count bits of a bitmap against its descriptor's checksum.
func (s *superblock) bitmapSumHolds(bitmap []byte, count int64, stored uint32) bool {
	if !s.hasSums() {
		return true
	}
	sum := volume.CRC32C(s.seed, bitmap[:count/8])
	if s.descriptorSize < 64 {
		sum &= 0xFFFF
	}
	return sum == stored
}

// readDescriptors reads and checks the descriptors of the first count groups.
func (f *filesystem) readDescriptors(ctx context.Context, count int64) error {
	f.descriptors = nil
	block := make([]byte, f.blockSize)
	for group := range count {
		if group%f.groupsPerBlock() == 0 {
			if err := f.readBlock(ctx, block, f.descriptorBlock(group)); err != nil {
				return err
			}
		}
		d := f.decodeDescriptor(block, group)
		if !d.sound {
			return volume.Damaged("the descriptor of group %d has a bad checksum", group)
		}
		if min(d.blockBitmap, d.inodeBitmap, d.inodeTable) <= f.headBlock(0) ||
			!f.holds(d.blockBitmap, 1) || !f.holds(d.inodeBitmap, 1) || !f.holds(d.inodeTable, f.inodeTableSize()) {
			return volume.Damaged("the tables of group %d lie outside the filesystem", group)
		}
		f.descriptors = append(f.descriptors, d)
	}
	return nil
}
