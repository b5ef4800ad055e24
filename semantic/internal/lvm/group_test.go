package lvm

import (
	"errors"
	"runtime"
	"strings"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testimage"
	"ovc.example/ovc/semantic/internal/volume"
)

const twoVolumes = `vg { extent_size = 8 # sectors
physical_volumes { pv0 { id = "ab-cd" pe_start = 8 pe_count = 10 } }
logical_volumes {
one { status = ["VISIBLE"] segment1 { start_extent = 0 extent_count = 4 type = "striped" stripe_count = 1 stripes = ["pv0", 0] } }
two { status = ["VISIBLE"] segment1 { start_extent = 0 extent_count = 6 type = "striped" stripe_count = 1 stripes = ["pv0", 4] } }
} }
description = "a \"quoted\" word"`

var device = volume.Whole(make(testimage.Bytes, 11*4096))

func groupOf(text string) (*Group, error) {
	p := &Physical{dev: device, id: "abcd", text: text, areas: []image.Range{{End: 4096}}}
	return ReadGroup(p, []*Physical{p})
}

// The real tools refuse to write such metadata.
func TestImpossibleExtents(t *testing.T) {
	for _, c := range []struct {
		old, edit string
		want      error
	}{
		{"", "", nil},
		{`"pv0", 4`, `"pv0", 3`, errExtents},
		{`"pv0", 4`, `"pv0", 5`, errExtents},
		{"pe_start = 8", "pe_start = 4", errExtents},
		{"start_extent = 0", "start_extent = 1", errExtents},
	} {
		if g, err := groupOf(strings.Replace(twoVolumes, c.old, c.edit, 1)); err != nil || !errors.Is(g.Doubt, c.want) {
			t.Errorf("%s: %+v, %v", c.edit, g, err)
		}
	}
}

func TestMetadataPastItsLimits(t *testing.T) {
	filled := func(item string) string { return strings.Repeat(item, maxText/len(item)) }
	for name, text := range map[string]string{
		"sections":         filled("a{}"),
		"values":           filled("a{b=c}"),
		"words":            "a=[" + filled("b "),
		"nesting":          filled("a{"),
		"physical volumes": strings.Replace(twoVolumes, "pv0 {", strings.Repeat(`pv { id = "abcd" } `, 4096)+"pv0 {", 1),
		"logical volumes":  strings.Replace(twoVolumes, "one {", strings.Repeat("lv {} ", 4095)+"one {", 1),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := groupOf(text)
		if runtime.ReadMemStats(&after); err == nil || after.TotalAlloc-before.TotalAlloc > 256<<20 {
			t.Errorf("%s: %v, after allocating %d MiB", name, err, (after.TotalAlloc-before.TotalAlloc)>>20)
		}
	}
}

func FuzzGroup(f *testing.F) {
	f.Add(twoVolumes)
	f.Add(strings.Replace(twoVolumes, `type = "striped"`, `type = "snapshot" origin = "two"`, 1))
	f.Fuzz(func(t *testing.T, text string) {
		g, err := groupOf(text)
		if err != nil || g == nil || g.Doubt != nil {
			return
		}
		taken := ranges.Set{{End: 4096}}
		for _, l := range g.Logicals {
			for _, piece := range l.Pieces {
				if piece.End > device.Size() || taken.Overlaps(piece.Start, piece.End) {
					t.Fatalf("%s has %v", l.Name, piece)
				}
				taken = taken.Union(ranges.Set{piece})
			}
		}
	})
}
