package analyze

import (
	"slices"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/plan"
)

// chunkAt returns the bounds of the chunk of input that holds the byte at off.
// A chunk is short where the image ends or the grid starts anew.
func chunkAt(input *plan.Input, off int64) (start, end int64) {
	origin, limit := int64(0), input.Content.Size()
	next, _ := slices.BinarySearch(input.ChunkStarts, off+1)
	if next > 0 {
		origin = input.ChunkStarts[next-1]
	}
	if next < len(input.ChunkStarts) {
		limit = min(limit, input.ChunkStarts[next])
	}
	start = off - (off-origin)%chunk.Size
	return start, min(start+chunk.Size, limit)
}
