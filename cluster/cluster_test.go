package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// contents are images by number. A block is a number too, and 0 is zeros.
type contents map[int][]int

func randomContents(random *rand.Rand, images int) contents {
	all := contents{}
	for i := range images {
		var blocks []int
		for range random.IntN(12) {
			first, step := random.IntN(150), random.IntN(4)
			for n := range random.IntN(20) {
				blocks = append(blocks, []int{0, first, first + n, first + n}[step])
			}
		}
		all[3*i+1] = blocks
	}
	return all
}

// rebuild makes the maps, and each cluster's places, straight from their definitions.
func (c contents) rebuild(t *testing.T) (Maps, map[string][]Place) {
	all, canonical, holders := Maps{}, map[int]Place{}, map[int][]int{}
	var order []int
	for _, image := range slices.Sorted(maps.Keys(c)) {
		extents := []Extent{}
		for block, content := range c[image] {
			if content == 0 {
				continue
			}
			if _, ok := canonical[content]; !ok {
				canonical[content], order = Place{image, int64(block)}, append(order, content)
			}
			holders[content] = slices.Compact(append(holders[content], image))
			extents = Append(extents, Extent{int64(block), 1, canonical[content]})
		}
		var err error
		if all[image], err = NewMap(image, extents); err != nil {
			t.Fatal(err)
		}
	}
	clusters := map[string][]Place{}
	for _, content := range order {
		members := fmt.Sprint(holders[content])
		clusters[members] = append(clusters[members], canonical[content])
	}
	return all, clusters
}

func placesByMembers(t *testing.T, p *Partition) map[string][]Place {
	clusters := map[string][]Place{}
	for c := range p.Len() {
		members := fmt.Sprint(p.Members(c))
		for _, e := range p.Places(c) {
			for i := range e.Count {
				clusters[members] = append(clusters[members], Place{e.To.Image, e.To.Block + i})
			}
		}
		if n := p.Blocks(c); n == 0 || n != int64(len(clusters[members])) {
			t.Fatalf("the cluster of %s counts %d blocks and has %d places", members, n, len(clusters[members]))
		}
	}
	return clusters
}

func TestRemovalsAndClustersAgainstARebuild(t *testing.T) {
	for seed, images := range []int{1, 2, 3, 5, 5, 8, 8, 13, 64, 65, 140} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		c := randomContents(random, images)
		all, _ := c.rebuild(t)
		for _, i := range random.Perm(images) {
			want, clusters := c.rebuild(t)
			if err := all.Check(); err != nil || !reflect.DeepEqual(all, want) {
				t.Fatalf("seed %d, %d images: the maps differ from a rebuild (%v)", seed, len(c), err)
			}
			if got := placesByMembers(t, all.Partition()); !reflect.DeepEqual(got, clusters) {
				t.Fatalf("seed %d: clusters %v, want %v", seed, got, clusters)
			}
			gone := 3*i + 1
			rebuilt := all.Remove(gone)
			for number, m := range rebuilt {
				if reflect.DeepEqual(m, all[number]) {
					t.Fatalf("seed %d: the map of %d was rebuilt needlessly", seed, number)
				}
			}
			maps.Copy(all, rebuilt)
			delete(all, gone)
			delete(c, gone)
		}
	}
}

func TestLookUpsAgainstASearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	all, _ := randomContents(random, 40).rebuild(t)
	for number, m := range all {
		var owned int64
		for block := range int64(260) {
			var want []Extent
			for e := range m.All() {
				for b := max(e.Block, block); b < min(e.End(), block+9); b++ {
					want = Append(want, Extent{b, 1, Place{e.To.Image, e.To.Block + b - e.Block}})
				}
			}
			if got := slices.Collect(m.Between(block, block+9)); !slices.Equal(got, want) {
				t.Fatalf("image %d at %d: %v, want %v", number, block, got, want)
			}
			owns := len(want) > 0 && want[0].Block == block && want[0].To == Place{number, block}
			if rank, ok := m.Rank(block, 1); rank != owned || ok != owns {
				t.Fatalf("image %d at %d: rank %d %v, want %d %v", number, block, rank, ok, owned, owns)
			}
			if owns {
				owned++
			}
		}
	}
}

func TestImpossibleMapsAreRefused(t *testing.T) {
	first, _ := NewMap(1, []Extent{{4, 4, Place{1, 4}}})
	for name, extents := range map[string][]Extent{
		"overlapping":       {{0, 2, Place{1, 4}}, {1, 1, Place{1, 4}}},
		"empty":             {{0, 0, Place{1, 4}}},
		"endless":           {{1, 1<<63 - 1, Place{2, 1}}},
		"to a later image":  {{0, 1, Place{3, 0}}},
		"to a later block":  {{0, 1, Place{2, 1}}, {1, 1, Place{2, 1}}},
		"to no image":       {{0, 1, Place{0, 0}}},
		"to zeros":          {{0, 1, Place{1, 3}}},
		"past what it owns": {{0, 2, Place{1, 7}}},
	} {
		if m, err := NewMap(2, extents); err == nil && (Maps{1: first, 2: m}).Check() == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}
