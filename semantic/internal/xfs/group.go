package xfs

import (
	"cmp"
	"context"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	headerSectors = 4 // superblock, AGF, AGI, AGFL
	agfSumAt      = 216
	nodeSumAt     = 52
	maxTreeLevels = 9

	extentSize  = 8
	pointerSize = 4
)

// tree is one of the two B+trees that list a group's free extents.
type tree struct {
	magicV4, magicV5 string
	rootAt, levelsAt int // in the AGF
}

var (
	byBlock = tree{"ABTB", "AB3B", 16, 28}
	bySize  = tree{"ABTC", "AB3C", 20, 32}
)

// group is an allocation group.
type group struct {
	*filesystem
	number, length int64
	agf            volume.BE
	nodes          map[int64]bool // the blocks of both trees
	free           ranges.Set
}

// counted returns the group's share of the superblock's count of free blocks,
// which includes the free list and the blocks that the trees have grown by.
func (g *group) counted() int64 { return g.agf.U32(52) + g.agf.U32(48) + g.agf.U32(60) }

func (g *group) damaged() error {
	return volume.Damaged("the free space of allocation group %d has a bad checksum or is inconsistent; run xfs_repair", g.number)
}

// readGroup returns a group whose two trees agree with each other and with its header.
func (f *filesystem) readGroup(ctx context.Context, number int64) (*group, error) {
	g := &group{
		filesystem: f, number: number, length: min(f.groupBlocks, f.blocks-number*f.groupBlocks),
		agf: make([]byte, f.sectorSize), nodes: map[int64]bool{},
	}
	start := f.bytes(number, 0, 0).Start
	if err := f.dev.Read(g.agf, start+f.sectorSize); err != nil {
		return nil, err
	}
	if !volume.HasAt(g.agf, 0, "XAGF") || g.agf.U32(8) != number || g.agf.U32(12) != g.length ||
		f.v5 && (!sumHolds(g.agf, agfSumAt) || !volume.HasAt(g.agf, 64, f.metaUUID)) {
		return nil, g.damaged()
	}
	first, firstErr := g.readTree(ctx, byBlock)
	second, secondErr := g.readTree(ctx, bySize)
	if err := cmp.Or(firstErr, secondErr); err != nil {
		return nil, err
	}
	g.free = first
	if !slices.Equal(first, second) || first.Bytes() != g.agf.U32(52)*f.blockSize || first.Overlaps(start, start+headerSectors*f.sectorSize) {
		return nil, g.damaged()
	}
	for block := range g.nodes {
		if node := f.bytes(number, block, 1); first.Overlaps(node.Start, node.End) {
			return nil, g.damaged()
		}
	}
	return g, nil
}

func (g *group) readTree(ctx context.Context, t tree) (ranges.Set, error) {
	levels := g.agf.U32(t.levelsAt)
	if levels < 1 || levels > maxTreeLevels {
		return nil, g.damaged()
	}
	extents, err := g.appendExtents(ctx, nil, t, g.agf.U32(t.rootAt), levels-1)
	return ranges.Of(extents), err
}

func (g *group) appendExtents(ctx context.Context, extents []image.Range, t tree, block, level int64) ([]image.Range, error) {
	body, count, err := g.readNode(ctx, t, block, level)
	if err != nil {
		return nil, err
	}
	if level == 0 {
		for i := range count {
			first, length := body.U32(i*extentSize), body.U32(i*extentSize+4)
			if first+length > g.length {
				return nil, g.damaged()
			}
			extents = append(extents, g.bytes(g.number, first, length))
		}
		return extents, nil
	}
	pointers := body[len(body)/(extentSize+pointerSize)*extentSize:]
	for i := 0; i < count && err == nil; i++ {
		extents, err = g.appendExtents(ctx, extents, t, pointers.U32(i*pointerSize), level-1)
	}
	return extents, err
}

// readNode returns a block of a tree without its header, and its number of entries.
func (g *group) readNode(ctx context.Context, t tree, block, level int64) (volume.BE, int, error) {
	if block >= g.length || g.nodes[block] {
		return nil, 0, g.damaged()
	}
	g.nodes[block] = true
	node, at := make(volume.BE, g.blockSize), g.bytes(g.number, block, 1).Start
	if err := cmp.Or(ctx.Err(), g.dev.Read(node, at)); err != nil {
		return nil, 0, err
	}
	body, sound := node[16:], volume.HasAt(node, 0, t.magicV4)
	if g.v5 {
		body = node[56:]
		sound = volume.HasAt(node, 0, t.magicV5) && sumHolds(node, nodeSumAt) &&
			node.I64(16) == at/basicBlock && volume.HasAt(node, 32, g.metaUUID)
	}
	count, entrySize := int(node.U16(6)), extentSize
	if level > 0 {
		entrySize += pointerSize
	}
	if !sound || node.U16(4) != level || count > len(body)/entrySize {
		return nil, 0, g.damaged()
	}
	return body, count, nil
}
