// Package hashtree computes an image's digest: the root of a SHA-256 tree over
// its content, in which zeros cost nothing. docs/format.md defines it.
package hashtree

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"ovc.example/ovc/internal/chunk"
)

const (
	// Fanout is the number of hashes in a node, which is one chunk long.
	Fanout = chunk.Size / sha256.Size
	// UnitSize is the content under one node of leaves.
	UnitSize = Fanout * chunk.Size
)

// Hash is a SHA-256 value, or all zeros for content that is all zeros.
type Hash = [sha256.Size]byte

// Sum hashes one whole chunk of content, or one node.
func Sum(data []byte) Hash {
	if chunk.Zero(data) {
		return Hash{}
	}
	return sha256.Sum256(data)
}

// Node is the hashes of Fanout neighbouring subtrees.
type Node [chunk.Size]byte

// Child returns the hash of subtree i.
func (n *Node) Child(i int) Hash { return Hash(n[i*sha256.Size:]) }

// setChild sets the hash of subtree i.
func (n *Node) setChild(i int, hash Hash) { copy(n[i*sha256.Size:], hash[:]) }

// Sum returns the hash of n.
func (n *Node) Sum() Hash { return Sum(n[:]) }

// SetLeaves makes n the node of one unit, which is UnitSize long.
func (n *Node) SetLeaves(unit []byte) { n.UpdateLeaves(unit, nil) }

// UpdateLeaves is SetLeaves for a node that holds the leaves of the unit old. It
// hashes only the chunks that differ. If old is nil, it hashes all.
func (n *Node) UpdateLeaves(unit, old []byte) {
	chunkAt := func(data []byte, i int) *[chunk.Size]byte { return (*[chunk.Size]byte)(data[i*chunk.Size:]) }
	var wanted [Fanout]int
	count := 0
	for i := range Fanout {
		switch data := chunkAt(unit, i); {
		case old != nil && *data == *chunkAt(old, i):
		case chunk.Zero(data[:]):
			n.setChild(i, Hash{})
		default:
			wanted[count], count = i, count+1
		}
	}
	var chunks [batchSize]*[chunk.Size]byte
	var sums [batchSize]Hash
	for batch := range slices.Chunk(wanted[:count], batchSize) {
		for lane, i := range batch {
			chunks[lane] = chunkAt(unit, i)
		}
		sumBatch(&sums, chunks[:len(batch)])
		for lane, i := range batch {
			n.setChild(i, sums[lane])
		}
	}
}

// batchSize is how many chunks are hashed at once.
const batchSize = 16

func sumEach(sums *[batchSize]Hash, chunks []*[chunk.Size]byte) {
	for lane, data := range chunks {
		sums[lane] = sha256.Sum256(data[:])
	}
}

// Builder folds the hashes of units into a digest, in constant memory.
type Builder struct {
	size   int64
	levels []level // the open node of each level above the units
	root   Hash
}

type level struct {
	index int64
	node  Node
}

// NewBuilder returns a builder for an image of size bytes.
func NewBuilder(size int64) *Builder {
	depth := 0
	for nodes := (size + UnitSize - 1) / UnitSize; nodes > 1; nodes = (nodes + Fanout - 1) / Fanout {
		depth++
	}
	return &Builder{size: size, levels: make([]level, depth)}
}

// Add gives the hash of the unit that starts at off. Offsets must rise. Units
// that are left out count as zeros, and those past the image are ignored.
func (b *Builder) Add(off int64, hash Hash) {
	if off < b.size {
		b.add(0, off/UnitSize, hash)
	}
}

func (b *Builder) add(depth int, index int64, hash Hash) {
	if depth == len(b.levels) {
		b.root = hash
		return
	}
	open := &b.levels[depth]
	if index/Fanout != open.index {
		b.add(depth+1, open.index, open.node.Sum())
		*open = level{index: index / Fanout}
	}
	open.node.setChild(int(index%Fanout), hash)
}

// Digest returns the image's digest.
func (b *Builder) Digest() Hash {
	for depth := range b.levels {
		b.add(depth+1, b.levels[depth].index, b.levels[depth].node.Sum())
	}
	message := binary.LittleEndian.AppendUint64([]byte("ovcimage"), uint64(b.size))
	return sha256.Sum256(append(message, b.root[:]...))
}
