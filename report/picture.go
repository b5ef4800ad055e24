package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
)

// A picture is bands of columns, read like lines of text. A column is a stretch
// of the image, divided from bottom to top among its sources.
const (
	maxBands    = 4
	bandColumns = 160
	bandHeight  = 24
	// dataPerZero is how much more of a picture goes to data than to zeros, at least.
	dataPerZero = 4
)

// shortened is the kind of a run of zeros that is drawn shorter than it is.
const shortened = format.Kinds

// stripe is one column: where it starts in the image, and the drawn bytes of each kind.
type stripe struct {
	start int64
	drawn [format.Kinds + 1]int64
}

type picture struct {
	stripes []stripe
	// shortened is the real length of the runs of zeros that are drawn shorter.
	shortened int64
}

// pictureOf takes time for each extent and each column, whatever the image's size.
func pictureOf(img format.Image) (p picture) {
	longest := longestZeros(img.Map)
	drawnOf := func(e format.Extent) (format.Kind, int64) {
		if e.Kind == format.Zero && e.Len > longest {
			return shortened, longest
		}
		return e.Kind, e.Len
	}
	var total int64
	for _, e := range img.Map {
		_, length := drawnOf(e)
		total += length
	}
	columns := min((total+chunk.Size-1)/chunk.Size, bandColumns)
	if img.Role != format.Attachment && total >= maxBands*bandColumns*chunk.Size {
		columns *= maxBands
	}
	var at, columnEnd int64
	for _, e := range img.Map {
		kind, length := drawnOf(e)
		if kind == shortened {
			p.shortened += e.Len
		}
		for done := int64(0); done < length; {
			if at == columnEnd {
				p.stripes = append(p.stripes, stripe{start: e.Start + int64(float64(done)/float64(length)*float64(e.Len))})
				columnEnd = total * int64(len(p.stripes)) / columns
			}
			part := min(length-done, columnEnd-at)
			p.stripes[len(p.stripes)-1].drawn[kind] += part
			at, done = at+part, done+part
		}
	}
	return p
}

// longestZeros returns the length to which runs of zeros are cut so that together
// they fit their share of the picture. The longest runs give way first.
func longestZeros(m format.Map) int64 {
	var runs []int64
	var data int64
	for _, e := range m {
		if e.Kind == format.Zero {
			runs = append(runs, e.Len)
		} else {
			data += e.Len
		}
	}
	slices.Sort(runs)
	room := data / dataPerZero
	for i, run := range runs {
		if fair := room / int64(len(runs)-i); run > fair && data > 0 {
			return max(fair, 1)
		}
		room -= run
	}
	return math.MaxInt64
}

// heights divides bandHeight among the kinds. Whatever is there at all gets one
// unit, so that a lone changed chunk shows in a column of gigabytes.
func (s stripe) heights() (heights [format.Kinds + 1]int64) {
	var total int64
	spare := int64(bandHeight)
	for kind, drawn := range s.drawn {
		if drawn > 0 {
			heights[kind], total, spare = 1, total+drawn, spare-1
		}
	}
	for kind, drawn := range s.drawn {
		if drawn > 0 {
			extra := (spare*drawn + total/2) / total
			heights[kind], total, spare = 1+extra, total-drawn, spare-extra
		}
	}
	return heights
}

// band is one line of a picture, as SVG.
type band struct {
	Start         int64
	Width, Height int
	Shapes        []shape
}

type shape struct{ Class, Path string }

// stacked is the sources from the bottom of a column to its top.
var stacked = func() []source {
	all := append(slices.Clone(savings), toStore)
	slices.Reverse(all)
	return all
}()

// bands draws the picture. Shortened zeros are left blank, for the background to show.
func (p picture) bands() (bands []band) {
	for stripes := range slices.Chunk(p.stripes, bandColumns) {
		var paths [format.Kinds]strings.Builder
		for x := 0; x < len(stripes); {
			heights, width := stripes[x].heights(), 1
			for x+width < len(stripes) && stripes[x+width].heights() == heights {
				width++
			}
			y := int64(bandHeight)
			for _, s := range stacked {
				if height := heights[s.kind]; height > 0 {
					y -= height
					fmt.Fprintf(&paths[s.kind], "M%d %dh%dv%dh-%dz", x, y, width, height, width)
				}
			}
			x += width
		}
		b := band{Start: stripes[0].start, Width: len(stripes), Height: bandHeight}
		for _, s := range stacked {
			if path := paths[s.kind].String(); path != "" {
				b.Shapes = append(b.Shapes, shape{s.id, path})
			}
		}
		bands = append(bands, b)
	}
	return bands
}
