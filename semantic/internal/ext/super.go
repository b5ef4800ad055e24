package ext

import (
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	superOffset = 1024
	superSize   = 1024
	superSumAt  = 0x3FC

	stateClean = 0x1

	compatJournal      = 0x4
	compatResizeInode  = 0x10
	compatSparseSuper2 = 0x200
	// Left out: lazy_bg and the two features of the out-of-tree snapshots.
	compatKnown = 0x1E3F

	incompatRecover    = 0x4
	incompatJournalDev = 0x8
	incompatMetaBG     = 0x10
	incompat64Bit      = 0x80
	incompatMMP        = 0x100
	incompatSumSeed    = 0x2000
	incompatExt3       = 0x1E
	// Left out: compression and dirdata.
	incompatKnown = 0x3E7DE

	roSparseSuper = 0x1
	roGroupSums   = 0x10
	roBigalloc    = 0x200
	roMetadataSum = 0x400
	roExt3        = 0x7
	// Left out: snapshots and replicas.
	roKnown = 0x1F77F

	maxBlocks = 1 << 46
)

// superblock is the decoded superblock.
type superblock struct {
	raw                        volume.LE
	compat, incompat, roCompat int64
	seed                       uint32 // of the metadata checksums
	geometry
}

// geometry is all that decides where things are.
type geometry struct {
	blockSize, blocks, firstBlock int64
	clusterBlocks, groupBlocks    int64 // blocks in a cluster, and in a group
	groups, groupInodes           int64
	inodeSize, descriptorSize     int64
}

// UUID returns the UUID in the superblock of dev.
func UUID(dev volume.Reader) (uuid [16]byte, err error) {
	err = dev.Read(uuid[:], superOffset+0x68)
	return uuid, err
}

// decodeSuper decodes without judging; check does that.
func decodeSuper(raw volume.LE) *superblock {
	s := &superblock{raw: raw, compat: raw.U32(0x5C), incompat: raw.U32(0x60), roCompat: raw.U32(0x64)}
	s.geometry = geometry{
		blockSize: 1024 << min(raw.U32(0x18), 7), blocks: s.blockCount(0x4, 0x150), firstBlock: raw.U32(0x14),
		clusterBlocks: 1, groupBlocks: raw.U32(0x20), groupInodes: raw.U32(0x28),
		inodeSize: 128, descriptorSize: 32,
	}
	if raw.U32(0x4C) > 0 {
		s.inodeSize = raw.U16(0x58)
	}
	if s.incompat&incompat64Bit != 0 {
		s.descriptorSize = raw.U16(0xFE)
	}
	if s.roCompat&roBigalloc != 0 {
		s.clusterBlocks = 1024 << min(raw.U32(0x1C), 21) / s.blockSize
	}
	if s.groupBlocks > 0 {
		s.groups = volume.DivUp(s.blocks-s.firstBlock, s.groupBlocks)
	}
	s.seed = volume.CRC32C(^uint32(0), s.uuid())
	if s.incompat&incompatSumSeed != 0 {
		s.seed = uint32(raw.U32(0x270))
	}
	return s
}

func readSuper(dev volume.Reader) (*superblock, error) {
	raw, err := volume.Bytes(dev, superOffset, superSize)
	return decodeSuper(raw), err
}

// blockCount joins the halves of a count of blocks.
func (s *superblock) blockCount(low, high int) int64 {
	if s.incompat&incompat64Bit == 0 {
		return s.raw.U32(low)
	}
	return s.raw.U32(low) | s.raw.U32(high)<<32
}

func (s *superblock) uuid() []byte        { return s.raw[0x68:0x78] }
func (s *superblock) state() int64        { return s.raw.U16(0x3A) }
func (s *superblock) mountCount() int64   { return s.raw.U16(0x34) }
func (s *superblock) journalInode() int64 { return s.raw.U32(0xE0) }
func (s *superblock) hasSums() bool       { return s.roCompat&roMetadataSum != 0 }
func (s *superblock) needsRecovery() bool { return s.incompat&incompatRecover != 0 }

func (s *superblock) kind() string {
	switch {
	case s.incompat&incompatJournalDev != 0:
		return "ext journal"
	case s.incompat&^incompatExt3 != 0 || s.roCompat&^roExt3 != 0:
		return "ext4"
	case s.compat&compatJournal != 0:
		return "ext3"
	}
	return "ext2"
}

func (s *superblock) check() error {
	switch {
	case s.raw.U16(0x38) != 0xEF53:
		return volume.Damaged("the superblock has no magic number")
	case s.hasSums() && int64(volume.CRC32C(^uint32(0), s.raw[:superSumAt])) != s.raw.U32(superSumAt):
		return volume.Damaged("the superblock has a bad checksum")
	case s.incompat&incompatJournalDev != 0:
		return volume.Unsupported("it is the journal of another filesystem")
	case s.incompat&^incompatKnown != 0:
		return volume.Unsupported("it has unknown incompatible features (%#x)", s.incompat&^incompatKnown)
	case s.roCompat&^roKnown != 0 || s.compat&^compatKnown != 0 || s.raw.U32(0x4C) > 1:
		return volume.Unsupported("it has unknown features (compat %#x, ro_compat %#x, revision %d)",
			s.compat&^compatKnown, s.roCompat&^roKnown, s.raw.U32(0x4C))
	case !s.sizesAgree():
		return volume.Damaged("the sizes in the superblock are inconsistent")
	}
	return nil
}

func (s *superblock) sizesAgree() bool {
	bitmapBits, firstBlock := 8*s.blockSize, int64(0)
	if s.blockSize == 1024 && s.clusterBlocks == 1 {
		firstBlock = 1
	}
	return s.blockSize <= 64<<10 && s.firstBlock == firstBlock && s.blocks > firstBlock && s.blocks < maxBlocks &&
		s.clusterBlocks >= 1 && s.groupBlocks == s.raw.U32(0x24)*s.clusterBlocks &&
		s.groupClusters() >= 8 && s.groupClusters() <= bitmapBits &&
		s.groupInodes >= 1 && s.groupInodes <= bitmapBits && s.groups*s.groupInodes == s.raw.U32(0) &&
		volume.PowerOfTwo(s.inodeSize, 128, s.blockSize) && volume.PowerOfTwo(s.descriptorSize, 32, 1024)
}
