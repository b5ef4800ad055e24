package analyze

import (
	"errors"
	"slices"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/plan"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/store"
	"ovc.example/ovc/internal/testimage"
)

func noiseChunk(seed uint64) []byte { return testimage.Noise(seed, chunk.Size) }

func filledChunk(value byte) []byte { return slices.Repeat([]byte{value}, chunk.Size) }

func analyzed(t *testing.T, role format.Role, base, launch []byte, free ranges.Set) (*plan.Job, *plan.Plan) {
	t.Helper()
	job := &plan.Job{
		Bases:   []plan.Input{{Role: role, Content: testimage.Bytes(base)}},
		Launch:  []plan.Input{{Role: role, Content: testimage.Bytes(launch), Free: free}},
		Threads: 2,
	}
	p, err := Run(t.Context(), job)
	if err != nil {
		t.Fatal(err)
	}
	return job, p
}

func kindsOf(m format.Map) (kinds []format.Kind) {
	for _, e := range m {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

func TestOnlyWholeChangedFreeChunksAreDroppedAndNeverPoison(t *testing.T) {
	base := slices.Concat(noiseChunk(1), noiseChunk(2))
	launch := slices.Concat(noiseChunk(1), noiseChunk(3), filledChunk(0xaa), noiseChunk(4))
	free := ranges.Set{}.Append(0, 4*chunk.Size-512)
	for role, want := range map[format.Role][]format.Kind{
		format.Disk:   {format.Unchanged, format.Dropped, format.Stored},
		format.Memory: {format.Unchanged, format.Dropped, format.Fill, format.Stored},
	} {
		if _, p := analyzed(t, role, base, launch, free); !slices.Equal(kindsOf(p.Images[0].Map), want) {
			t.Errorf("%v: the map is %v, want the kinds %v", role, p.Images[0].Map, want)
		}
	}
}

func TestRecheckNoticesEveryWrongExtent(t *testing.T) {
	base := slices.Concat(noiseChunk(1), noiseChunk(2))
	launch := slices.Concat(noiseChunk(1), noiseChunk(3), filledChunk(7), noiseChunk(2), noiseChunk(3), filledChunk(0), noiseChunk(4))
	job, p := analyzed(t, format.Disk, base, launch, ranges.Set{}.Append(6*chunk.Size, 7*chunk.Size))
	recheck := func(m format.Map) error {
		img := p.Images[0]
		img.Map = m
		return Recheck(t.Context(), job, p, []store.View{{Image: &img, Bases: []image.Image{testimage.Bytes(base)}, Store: p.Store}})
	}
	right := p.Images[0].Map
	if err := recheck(right); err != nil || len(right) != int(format.Kinds) {
		t.Fatalf("the right map %v: %v", right, err)
	}
	for i, e := range right {
		for _, wrong := range []format.Extent{{Kind: format.Dropped}, {Kind: format.Fill, From: 9}, {Kind: format.FromBase, From: 5}} {
			m := slices.Clone(right)
			m[i].Kind, m[i].From = wrong.Kind, wrong.From
			if err := recheck(m); m[i] != e && !errors.Is(err, format.ErrDamaged) {
				t.Errorf("%+v in place of %+v: %v", m[i], e, err)
			}
		}
	}
}
