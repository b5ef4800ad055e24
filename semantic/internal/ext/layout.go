package ext

import (
	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

func (g geometry) groupClusters() int64   { return g.groupBlocks / g.clusterBlocks }
func (g geometry) clusterSize() int64     { return g.clusterBlocks * g.blockSize }
func (g geometry) groupsPerBlock() int64  { return g.blockSize / g.descriptorSize }
func (g geometry) inodeTableSize() int64  { return volume.DivUp(g.groupInodes*g.inodeSize, g.blockSize) }
func (g geometry) holds(at, n int64) bool { return at >= 0 && n <= g.blocks && at <= g.blocks-n }

// bytes returns the place of n blocks that start at block first.
func (g geometry) bytes(first, n int64) image.Range {
	return image.Range{Start: first * g.blockSize, End: (first + n) * g.blockSize}
}

// groupRange returns the bytes of a group. The last one may be short.
func (g geometry) groupRange(group int64) image.Range {
	first := g.firstBlock + group*g.groupBlocks
	return g.bytes(first, min(g.groupBlocks, g.blocks-first))
}

// clustersIn returns how many bits of a group's bitmap count.
func (g geometry) clustersIn(group int64) int64 {
	return volume.DivUp(g.groupRange(group).Len(), g.clusterSize())
}

// headBlock is where a group's copy of the superblock is, if it has one.
func (g geometry) headBlock(group int64) int64 {
	if group == 0 {
		return superOffset / g.blockSize
	}
	return g.firstBlock + group*g.groupBlocks
}

// superCopies returns 1 if the group starts with a superblock, else 0.
func (s *superblock) superCopies(group int64) int64 {
	var has bool
	switch {
	case group == 0:
		has = true
	case s.compat&compatSparseSuper2 != 0:
		has = group == s.raw.U32(0x24C) || group == s.raw.U32(0x250)
	default:
		has = s.roCompat&roSparseSuper == 0 || isPower(group, 3) || isPower(group, 5) || isPower(group, 7)
	}
	if has {
		return 1
	}
	return 0
}

func isPower(n, base int64) bool {
	for n%base == 0 {
		n /= base
	}
	return n == 1
}

// tableBlocks is how many blocks of descriptors follow each superblock. With
// meta_bg, the others lie in the groups that they describe.
func (s *superblock) tableBlocks() int64 {
	if s.incompat&incompatMetaBG != 0 {
		return s.raw.U32(0x104)
	}
	return volume.DivUp(s.groups, s.groupsPerBlock())
}

// descriptorBlock returns the block that holds a group's descriptor.
func (s *superblock) descriptorBlock(group int64) int64 {
	index := group / s.groupsPerBlock()
	if index < s.tableBlocks() {
		return s.headBlock(0) + 1 + index
	}
	leader := index * s.groupsPerBlock()
	return s.headBlock(leader) + s.superCopies(leader)
}

// headSize returns how many blocks, from headBlock on, hold the superblock,
// descriptors and room for more descriptors.
func (s *superblock) headSize(group int64) int64 {
	size := s.superCopies(group)
	if group/s.groupsPerBlock() < s.tableBlocks() {
		return size * (1 + s.tableBlocks() + s.raw.U16(0xCE))
	}
	if i := group % s.groupsPerBlock(); i <= 1 || i == s.groupsPerBlock()-1 {
		size++
	}
	return size
}

// structure is a piece of metadata that no inode owns.
type structure struct {
	image.Range
	name string
}

// structures yields the fixed metadata of all groups.
func (f *filesystem) structures(yield func(structure) bool) {
	for _, d := range f.descriptors {
		for _, s := range [...]structure{
			{f.bytes(f.headBlock(d.group), f.headSize(d.group)), "[superblocks]"},
			{f.bytes(d.blockBitmap, 1), "[bitmaps]"},
			{f.bytes(d.inodeBitmap, 1), "[bitmaps]"},
			{f.bytes(d.inodeTable, f.inodeTableSize()), "[inode tables]"},
		} {
			if s.Len() > 0 && !yield(s) {
				return
			}
		}
	}
}
