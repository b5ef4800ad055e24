package format

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"unsafe"
)

// shuffled is an image of one-byte Stored extents in a random order.
func shuffled(count int) []Image {
	m := make(Map, count)
	for i, from := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
		m[i] = Extent{Kind: Stored, Start: int64(i), Len: 1, From: int64(from)}
	}
	return []Image{{Map: m}}
}

// A small index can list tens of millions of places, so growing the list would cost gigabytes.
func TestPlacesAreAllocatedOnce(t *testing.T) {
	const count = 100_000
	images := shuffled(count)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	places := PlacesOf(images, Stored)
	runtime.ReadMemStats(&after)
	if spent, needed := after.TotalAlloc-before.TotalAlloc, count*uint64(unsafe.Sizeof(Place{})); spent > needed*3/2 || !places.tile(count) {
		t.Errorf("%d places took %d bytes, want about %d", len(places), spent, needed)
	}
}

func BenchmarkPlacesOf(b *testing.B) {
	images := shuffled(1 << 18)
	for b.Loop() {
		PlacesOf(images, Stored)
	}
}
