//go:build !amd64 || purego

package hashtree

import (
	"crypto/sha256"

	"ovc.example/ovc/internal/chunk"
)

// sumPair returns the SHA-256 of two chunks.
func sumPair(a, b *[chunk.Size]byte) [2]Hash {
	return [2]Hash{sha256.Sum256(a[:]), sha256.Sum256(b[:])}
}
