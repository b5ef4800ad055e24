// Package jbd2 replays the journal of ext3 and ext4 in memory.
package jbd2

import (
	"errors"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	magic      = "\xc0\x3b\x39\x98"
	headerSize = 12
	superSize  = 1024

	typeDescriptor = 1
	typeCommit     = 2
	typeSuperV1    = 3
	typeSuperV2    = 4
	typeRevoke     = 5

	compatChecksumV1 = 0x1

	incompatRevoke     = 0x1
	incompat64Bit      = 0x2
	incompatAsync      = 0x4
	incompatChecksumV2 = 0x8
	incompatChecksumV3 = 0x10
	incompatFastCommit = 0x20
	incompatKnown      = incompatRevoke | incompat64Bit | incompatAsync | incompatChecksumV2 | incompatChecksumV3 | incompatFastCommit

	defaultFastCommitBlocks = 256
	fastCommitHead          = 9 // the highest tag, too
)

// Journal is a journal whose superblock has been checked.
type Journal struct {
	file             volume.Reader
	blockSize        int64
	first, end       int64 // the blocks of the ring
	start            int64 // of the oldest transaction, or 0
	sequence         uint32
	compat, incompat int64
	seed             uint32
}

// Open reads the superblock of the journal held in file, which has that many blocks.
func Open(file volume.Reader, blocks, blockSize int64) (*Journal, error) {
	super := make(volume.BE, superSize)
	if err := file.Read(super, 0); err != nil {
		return nil, err
	}
	version := super.U32(4)
	if !volume.HasAt(super, 0, magic) || version != typeSuperV1 && version != typeSuperV2 {
		return nil, volume.Damaged("the journal has no superblock")
	}
	j := &Journal{
		file: file, blockSize: blockSize,
		end: super.U32(0x10), first: super.U32(0x14), sequence: uint32(super.U32(0x18)), start: super.U32(0x1C),
		seed: volume.CRC32C(^uint32(0), super[0x30:0x40]),
	}
	if version == typeSuperV2 {
		j.compat, j.incompat = super.U32(0x24), super.U32(0x28)
		if j.incompat&^incompatKnown != 0 || super.U32(0x2C) != 0 {
			return nil, volume.Unsupported("its journal has unknown features")
		}
	}
	if j.checksummed() && int64(volume.CRC32CWithout(^uint32(0), super, 0xFC, 4)) != super.U32(0xFC) {
		return nil, volume.Damaged("the journal's superblock has a bad checksum")
	}
	if super.U32(0x20) != 0 {
		return nil, volume.Damaged("the journal records an error; run e2fsck")
	}
	if j.incompat&incompatFastCommit != 0 {
		if reserved := super.U32(0x54); reserved != 0 {
			j.end -= reserved
		} else {
			j.end -= defaultFastCommitBlocks
		}
	}
	if super.U32(0xC) != blockSize || super.U32(0x10) > blocks || j.first < 1 || j.first >= j.end ||
		j.start != 0 && (j.start < j.first || j.start >= j.end) {
		return nil, volume.Damaged("the journal's size is inconsistent")
	}
	return j, nil
}

// Empty reports whether the journal holds no transaction.
func (j *Journal) Empty() bool { return j.start == 0 }

// checksummed reports whether each block has a checksum of its own.
func (j *Journal) checksummed() bool {
	return j.incompat&(incompatChecksumV2|incompatChecksumV3) != 0
}

// checkFastCommits fails if fast commits belong to transaction next, the first
// that was not committed. They allocate blocks without logging the bitmaps.
func (j *Journal) checkFastCommits(next uint32) error {
	if j.incompat&incompatFastCommit == 0 {
		return nil
	}
	record := make(volume.LE, 12)
	if err := j.file.Read(record, (j.end+1)*j.blockSize); err != nil {
		return err
	}
	tag, transaction := record.U16(0), uint32(record.U32(8))
	if tag == 0 || tag > fastCommitHead || tag == fastCommitHead && int32(transaction-next) < 0 {
		return nil
	}
	return errors.New("its journal holds fast commits, which ovc does not replay")
}
