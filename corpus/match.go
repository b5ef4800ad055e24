package corpus

import (
	"context"
	"math/bits"

	"ovc.example/ovc/cluster"
	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/hashtree"
)

// batchBlocks bounds the memory that matching takes, at about 150 bytes a block.
var batchBlocks = 1 << 20

// batch is some blocks of an image whose canonical places are being sought.
//
// A library has no index by hash. Its checksums, four bytes a block, are streamed
// past a filter that fits the processor's cache, and SHA-256 settles each hit.
type batch struct {
	blocks   []batchBlock
	distinct []distinctBlock
	byHash   map[hashtree.Hash]int32 // into distinct
	unplaced int

	sums   map[uint32]struct{}
	filter filter
}

type batchBlock struct {
	block    int64
	distinct int32
}

type distinctBlock struct {
	hash   hashtree.Hash
	sum    uint32
	placed bool
	place  cluster.Place
}

// match reads an image and returns its digest. It passes its blocks to use in
// batches, placed as far as the snapshot holds them.
func (l *Library) match(ctx context.Context, s *snapshot, img image.Image, stage string, use func(*batch) error) (hashtree.Hash, error) {
	b := &batch{byHash: map[hashtree.Hash]int32{}}
	flush := func() error {
		b.prepare()
		for _, r := range s.Records {
			own := func() (*cluster.Map, error) {
				m, err := r.DecodeMap(true)
				if err != nil {
					return nil, s.damaged(err)
				}
				return m, nil
			}
			if err := b.search(ctx, s.hashes[r.HashFile], own); err != nil {
				return err
			}
		}
		return use(b)
	}
	digest, err := l.scan(ctx, img, stage, func(u *unit) error {
		if b.add(u); len(b.blocks) < batchBlocks {
			return nil
		}
		err := flush()
		b.blocks, b.distinct = b.blocks[:0], b.distinct[:0]
		clear(b.byHash)
		return err
	})
	if err == nil {
		err = flush()
	}
	return digest, err
}

func (b *batch) add(u *unit) {
	for i, sum := range u.sums {
		hash := u.leaves.Child(i)
		if hash == (hashtree.Hash{}) {
			continue
		}
		distinct, seen := b.byHash[hash]
		if !seen {
			distinct = int32(len(b.distinct))
			b.byHash[hash], b.distinct = distinct, append(b.distinct, distinctBlock{hash: hash, sum: sum})
		}
		b.blocks = append(b.blocks, batchBlock{u.first + int64(i), distinct})
	}
}

func (b *batch) prepare() {
	b.unplaced, b.sums = len(b.distinct), make(map[uint32]struct{}, len(b.distinct))
	b.filter = make(filter, 1<<bits.Len(uint(len(b.distinct)/4)))
	for i := range b.distinct {
		sum := b.distinct[i].sum
		word, mask := b.filter.locate(sum)
		b.filter[word] |= mask
		b.sums[sum] = struct{}{}
	}
}

// filter is a Bloom filter of checksums in which each has three bits of one word.
// Its length is a power of two.
type filter []uint64

func (f filter) locate(sum uint32) (word int, mask uint64) {
	mixed := uint64(sum) * 0x9e3779b97f4a7c15
	return int(mixed>>24) & (len(f) - 1), 1<<(mixed>>58) | 1<<(mixed>>52&63) | 1<<(mixed>>46&63)
}

// next returns the index of the first of sums, from i on, that may be in f, or their number.
func (f filter) next(sums []byte, i int64) int64 {
	for ; i < int64(len(sums)/hashfile.SumSize); i++ {
		if word, mask := f.locate(hashfile.SumAt(sums, i)); f[word]&mask == mask {
			break
		}
	}
	return i
}

// How many of a file's checksums and hashes are read at once.
const (
	sumsAtOnce   = 16 << 10
	hashesAtOnce = 128
)

// search places the blocks that one image owns. It calls own, for the map of
// just those blocks, only if it finds any.
func (b *batch) search(ctx context.Context, file *hashfile.File, own func() (*cluster.Map, error)) error {
	var found []int32 // into distinct, whose place.Block is a rank for now
	var sumSpace [sumsAtOnce * hashfile.SumSize]byte
	var hashes [hashesAtOnce * hashfile.HashSize]byte
	hashesStart := int64(-hashesAtOnce)
	for start := int64(0); start < file.Len() && b.unplaced > 0 && ctx.Err() == nil; start += sumsAtOnce {
		count := min(sumsAtOnce, file.Len()-start)
		sums := sumSpace[:count*hashfile.SumSize]
		if err := file.ReadSums(sums, start); err != nil {
			return err
		}
		for i := b.filter.next(sums, 0); i < count; i = b.filter.next(sums, i+1) {
			if _, ok := b.sums[hashfile.SumAt(sums, i)]; !ok {
				continue
			}
			rank := start + i
			if rank >= hashesStart+hashesAtOnce {
				hashesStart = rank
				if err := file.ReadHashes(hashes[:min(hashesAtOnce, file.Len()-rank)*hashfile.HashSize], rank); err != nil {
					return err
				}
			}
			if d, ok := b.byHash[hashtree.Hash(hashes[(rank-hashesStart)*hashfile.HashSize:])]; ok && !b.distinct[d].placed {
				b.distinct[d].placed, b.distinct[d].place.Block = true, rank
				found, b.unplaced = append(found, d), b.unplaced-1
			}
		}
	}
	if len(found) == 0 || ctx.Err() != nil {
		return ctx.Err()
	}
	m, err := own()
	if err == nil {
		b.ranksToPlaces(found, m)
	}
	return err
}

func (b *batch) ranksToPlaces(found []int32, own *cluster.Map) {
	var before int64
	for e := range own.All() {
		for ; len(found) > 0 && b.distinct[found[0]].place.Block < before+e.Count; found = found[1:] {
			place := &b.distinct[found[0]].place
			*place = cluster.Place{Image: e.To.Image, Block: e.Block + place.Block - before}
		}
		before += e.Count
	}
}
