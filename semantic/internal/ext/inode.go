package ext

import (
	"context"
	"encoding/binary"

	"ovc.example/ovc/semantic/internal/volume"
)

const (
	badBlocksInode = 1
	rootInode      = 2
	resizeInode    = 7

	modeMask    = 0xF000
	modeFolder  = 0x4000
	modeRegular = 0x8000
	modeSymlink = 0xA000

	inodeExtents    = 0x80000
	inodeInlineData = 0x10000000

	oldInodeSize   = 128
	inodeSumLowAt  = 0x7C
	inodeSumHighAt = 0x82
	mapAt, mapSize = 0x28, 60

	tableWindow = 64 << 10
)

// inode is an inode in use. Its bytes are valid only during the visit.
type inode struct {
	number int64
	raw    volume.LE
	seed   uint32 // of its own checksum and those of its extent blocks

	scratch [4]byte // saves an allocation for each inode
}

func (n *inode) mode() int64         { return n.raw.U16(0) & modeMask }
func (n *inode) size() int64         { return n.raw.U32(0x4) | n.raw.U32(0x6C)<<32 }
func (n *inode) has(flag int64) bool { return n.raw.U32(0x20)&flag != 0 }
func (n *inode) blockMap() volume.LE { return n.raw[mapAt : mapAt+mapSize] }

// mapsBlocks is false where the room of the block map holds something else.
func (n *inode) mapsBlocks() bool {
	switch n.mode() {
	case modeRegular, modeFolder:
		return !n.has(inodeInlineData)
	case modeSymlink:
		return !n.has(inodeInlineData) && (n.size() >= mapSize || n.has(inodeExtents) && n.blockMap().U16(0) == extentMagic)
	}
	return n.number == badBlocksInode
}

// loadInode makes n the given inode and verifies its checksum, which it erases in raw.
func (f *filesystem) loadInode(n *inode, number int64, raw volume.LE) error {
	n.number, n.raw = number, raw
	if !f.hasSums() || volume.Filled(raw, 0) {
		return nil
	}
	stored, mask := raw.U16(inodeSumLowAt), int64(0xFFFF)
	clear(raw[inodeSumLowAt:][:2])
	binary.LittleEndian.PutUint32(n.scratch[:], uint32(number))
	n.seed = volume.CRC32C(volume.CRC32C(f.seed, n.scratch[:]), raw[0x64:0x68])
	if len(raw) > oldInodeSize && raw.U16(oldInodeSize) >= 4 {
		stored, mask = stored|raw.U16(inodeSumHighAt)<<16, 0xFFFFFFFF
		clear(raw[inodeSumHighAt:][:2])
	}
	if int64(volume.CRC32C(n.seed, raw))&mask != stored {
		return volume.Damaged("inode %d has a bad checksum", number)
	}
	return nil
}

// readInode reads one inode. The descriptor of its group must be loaded.
func (f *filesystem) readInode(number int64) (*inode, error) {
	group, index := (number-1)/f.groupInodes, (number-1)%f.groupInodes
	raw, err := volume.Bytes(f.dev, f.descriptors[group].inodeTable*f.blockSize+index*f.inodeSize, f.inodeSize)
	if err != nil {
		return nil, err
	}
	n := new(inode)
	return n, f.loadInode(n, number, raw)
}

// eachInode visits the inodes in use, and reads only the parts of the tables that hold one.
func (f *filesystem) eachInode(ctx context.Context, visit func(*inode) error) error {
	bitmap, window := make([]byte, f.blockSize), make([]byte, tableWindow)
	for _, d := range f.descriptors {
		if d.inodesUninit {
			continue
		}
		if err := f.readBlock(ctx, bitmap, d.inodeBitmap); err != nil {
			return err
		}
		if !f.bitmapSumHolds(bitmap, f.groupInodes, d.inodeBitmapSum) || volume.CountClear(bitmap, f.groupInodes) != d.freeInodes {
			return volume.Damaged("the inode bitmap of group %d does not match its descriptor", d.group)
		}
		if d.freeInodes == f.groupInodes {
			continue
		}
		if err := f.eachInodeOfGroup(d, bitmap, window, visit); err != nil {
			return err
		}
	}
	return nil
}

func (f *filesystem) eachInodeOfGroup(d descriptor, bitmap, window []byte, visit func(*inode) error) error {
	var n inode
	var first, end int64 // the inodes in window
	for i := range f.groupInodes {
		if bitmap[i/8]>>(i%8)&1 == 0 {
			continue
		}
		if i >= end {
			first, end = i, min(f.groupInodes, i+tableWindow/f.inodeSize)
			if err := f.dev.Read(window[:(end-first)*f.inodeSize], d.inodeTable*f.blockSize+first*f.inodeSize); err != nil {
				return err
			}
		}
		if err := f.loadInode(&n, d.group*f.groupInodes+i+1, window[(i-first)*f.inodeSize:][:f.inodeSize]); err != nil {
			return err
		}
		if err := visit(&n); err != nil {
			return err
		}
	}
	return nil
}
