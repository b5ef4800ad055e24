//go:build !amd64 || purego

package hashtree

import "ovc.example/ovc/internal/chunk"

// sumBatch sets sums to the SHA-256 of at most batchSize chunks.
func sumBatch(sums *[batchSize]Hash, chunks []*[chunk.Size]byte) { sumEach(sums, chunks) }
