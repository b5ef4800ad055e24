package semantic

import (
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/semantic/internal/fat"
	"ovc.example/ovc/semantic/internal/signature"
)

// ChunkStarts returns the sorted offsets at which the grid of 4 KiB chunks
// should restart, so that chunks coincide with the blocks of each filesystem and
// with the pages that cache them. All lie inside the disk, and 0 is not listed.
// It reads only tables and signatures.
func ChunkStarts(disk image.Image) []int64 {
	var starts []int64
	for _, n := range flatten(findVolumes(disk).top) {
		grid := n.gridStart()
		for piece := range n.dev.Pieces(image.Range{End: grid}) {
			starts = append(starts, piece.Start)
		}
		for piece := range n.dev.Pieces(image.Range{Start: grid, End: n.dev.Size()}) {
			starts = append(starts, piece.Start+(grid-piece.Offset)&(chunk.Size-1))
		}
	}
	slices.Sort(starts)
	return slices.DeleteFunc(slices.Compact(starts), func(at int64) bool { return at == 0 || at >= disk.Size() })
}

// gridStart returns the offset in n from which its blocks are counted.
func (n *node) gridStart() int64 {
	switch n.format {
	case signature.FAT:
		return fat.DataStart(n.dev)
	case signature.ExFAT:
		return fat.ExDataStart(n.dev)
	}
	return 0
}
