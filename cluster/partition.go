package cluster

import (
	"iter"
	"math/bits"
)

// Partition divides the distinct blocks into clusters, numbered from 0. The
// blocks of a cluster are held by exactly the same images, and none is empty.
type Partition struct {
	maps    Maps
	numbers []int
	// labels are the cluster of each block, by owner and rank.
	labels map[int][]uint32
	sizes  []int64
	// members has a row of words for each cluster, with a bit for each of numbers.
	members []uint64
	words   int
}

// marked is on the label of a block that the image being added holds.
const marked = 1 << 31

// Partition returns the clusters. It takes four bytes for each distinct block.
func (all Maps) Partition() *Partition {
	p := &Partition{maps: all, numbers: all.numbers(), labels: map[int][]uint32{}, words: (len(all) + 63) / 64}
	var held []int64
	for position := range p.numbers {
		held = append(held[:0], make([]int64, p.Len())...)
		p.add(position, held)
	}
	return p
}

// add splits each cluster that an image holds a part of, and makes one of the
// blocks that it owns. held has a zero for each cluster.
func (p *Partition) add(position int, held []int64) {
	m := p.maps[p.numbers[position]]
	for labels := range p.borrowed(m) {
		for i, label := range labels {
			if label&marked == 0 {
				held[label]++
				labels[i] |= marked
			}
		}
	}
	successors := held // Each count is replaced by the cluster that its blocks go to.
	for old, count := range held {
		if count == 0 {
			continue
		}
		successor := old
		if count < p.sizes[old] {
			p.sizes[old] -= count
			successor = p.create(count, p.row(old))
		}
		p.join(successor, position)
		successors[old] = int64(successor)
	}
	for labels := range p.borrowed(m) {
		for i, label := range labels {
			if label&marked != 0 {
				labels[i] = uint32(successors[label&^marked])
			}
		}
	}
	if m.Owned() > 0 {
		own, labels := p.create(m.Owned(), make([]uint64, p.words)), make([]uint32, m.Owned())
		p.join(own, position)
		for i := range labels {
			labels[i] = uint32(own)
		}
		p.labels[m.image] = labels
	}
}

// borrowed yields the labels of the blocks that m finds in other images.
func (p *Partition) borrowed(m *Map) iter.Seq[[]uint32] {
	return func(yield func([]uint32) bool) {
		for _, e := range m.extents {
			if e.To.Image != m.image && !yield(p.labelsOf(e)) {
				return
			}
		}
	}
}

func (p *Partition) labelsOf(e Extent) []uint32 {
	rank, _ := p.maps[e.To.Image].Rank(e.To.Block, e.Count)
	return p.labels[e.To.Image][rank:][:e.Count]
}

func (p *Partition) create(size int64, members []uint64) int {
	p.sizes, p.members = append(p.sizes, size), append(p.members, members...)
	return len(p.sizes) - 1
}

func (p *Partition) row(cluster int) []uint64 { return p.members[cluster*p.words:][:p.words] }

func (p *Partition) join(cluster, position int) { p.row(cluster)[position/64] |= 1 << (position % 64) }

// Len is the number of clusters.
func (p *Partition) Len() int { return len(p.sizes) }

// Blocks is the number of distinct blocks in a cluster.
func (p *Partition) Blocks(cluster int) int64 { return p.sizes[cluster] }

// Members returns the images that hold a cluster, in order. The first owns its blocks.
func (p *Partition) Members(cluster int) (images []int) {
	for i, word := range p.row(cluster) {
		for ; word != 0; word &= word - 1 {
			images = append(images, p.numbers[i*64+bits.TrailingZeros64(word)])
		}
	}
	return images
}

// Places returns the blocks of a cluster, as extents of the map of their owner.
func (p *Partition) Places(cluster int) (places []Extent) {
	owner := p.maps[p.Members(cluster)[0]]
	for _, e := range owner.extents {
		if !owner.owns(e) {
			continue
		}
		for i, label := range p.labelsOf(e) {
			if block := e.Block + int64(i); int(label) == cluster {
				places = Append(places, Extent{block, 1, Place{owner.image, block}})
			}
		}
	}
	return places
}
