package bases

import (
	"maps"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/cache"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

func TestAFoundBaseNeedsNoClose(t *testing.T) {
	content := testimage.Bytes("found")
	set, err := Open(t.Context(), []format.Identity{{Size: content.Size()}}, Paths{Find: func(string) (Found, error) { return Found{Content: content}, nil }})
	must(t, err)
	defer set.Close()
	if size := set.Images()[0].Size(); size != content.Size() {
		t.Errorf("the base has %d bytes", size)
	}
}

func TestChunksAreTheSameWhateverTheCacheHas(t *testing.T) {
	set, path, content := openSet(t)
	want := map[int64]uint64{}
	for off, padded := 0, slices.Concat(content, make([]byte, chunk.Size)); off < size; off += chunk.Size {
		if data := padded[off:][:chunk.Size]; !chunk.Uniform(data) {
			want[int64(off)] = xxhash.Sum64(data)
		}
	}
	check := func(when string) {
		t.Helper()
		got := map[int64]uint64{}
		must(t, set.Chunks(t.Context(), 0, 2, func(off int64, hash uint64) { got[off] = hash }))
		if !maps.Equal(got, want) {
			t.Errorf("%s: the %d chunks are not the %d of the base", when, len(got), len(want))
		}
	}
	check("with no cache")
	byChunks, byGuard := cache.Open(t.TempDir(), 1<<30), cache.Open(t.TempDir(), 1<<30)
	set.Cache = byChunks
	check("with an empty cache")
	set.Cache = byGuard
	guard(t, set)

	overwrite(t, path, 0, make([]byte, size)) // Only a summary can tell now.
	check("from Guard's summary")
	set.Cache = byChunks
	check("from its own summary")
}
