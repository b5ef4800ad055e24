package report

import (
	"testing"

	"pgregory.net/rapid"

	"ovc.example/ovc/internal/format"
)

func columnsWith(p picture, kind format.Kind) (count int) {
	for _, s := range p.stripes {
		if s.heights()[kind] > 0 {
			count++
		}
	}
	return count
}

func TestAMostlyEmptyDiskShowsItsData(t *testing.T) {
	for _, size := range []int64{8 << 30, 1 << 40, 1 << 50} {
		m := format.Map{}.Append(format.Extent{Kind: format.Stored, Len: 20 << 20})
		for range 500 { // Like a filesystem's tables, spread over the disk.
			m = m.Append(format.Extent{Kind: format.Zero, Len: size / 512}).Append(format.Extent{Kind: format.Unchanged, Len: 4096})
		}
		p := pictureOf(format.Image{Map: m})
		if got := columnsWith(p, format.Stored); got < len(p.stripes)*2/3 || p.shortened != size/512*500 {
			t.Errorf("%d bytes: the data has %d of %d columns, and %d zeros are shortened", size, got, len(p.stripes), p.shortened)
		}
	}
}

func TestOneChangedChunkShowsInAFullDisk(t *testing.T) {
	half := format.Extent{Kind: format.Unchanged, Len: 1 << 39}
	p := pictureOf(format.Image{Map: format.Map{}.Append(half).Append(format.Extent{Kind: format.Stored, Len: 4096}).Append(half)})
	if columnsWith(p, format.Stored) == 0 || p.stripes[len(p.stripes)/2].heights()[format.Stored] != 1 {
		t.Error("the chunk is not in the middle of the picture")
	}
}

func TestPicturesDrawEveryByteOfDataOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m format.Map
		for range rapid.IntRange(0, 60).Draw(t, "extents") {
			m = m.Append(format.Extent{Kind: format.Kind(rapid.IntRange(0, int(format.Kinds)-1).Draw(t, "kind")), Len: rapid.Int64Range(1, 1<<44).Draw(t, "length")})
		}
		p := pictureOf(format.Image{Map: m})
		var drawn [format.Kinds]int64
		drawn[format.Zero] = p.shortened
		last := int64(-1)
		for _, s := range p.stripes {
			var height int64
			for kind, h := range s.heights() {
				if height += h; (h > 0) != (s.drawn[kind] > 0) {
					t.Fatalf("%+v has heights %v", s, s.heights())
				}
			}
			for kind := range drawn {
				drawn[kind] += s.drawn[kind]
			}
			if height != bandHeight || s.start <= last || s.start >= m.Size() {
				t.Fatalf("%+v follows %d and is %d high", s, last, height)
			}
			last = s.start
		}
		if drawn != m.Totals() || len(p.bands()) > maxBands {
			t.Fatalf("drew %v of %v in %d bands", drawn, m.Totals(), len(p.bands()))
		}
	})
}

func TestTheWaterfallMagnifiesWhatIsLeft(t *testing.T) {
	falls := fallsOf([]step{
		{Total: true, Left: 1 << 40}, {Change: 1<<30 - 1<<40, Left: 1 << 30}, {Change: -1 << 28, Left: 3 << 28}, {Left: 3 << 28},
		{Change: 1<<20 - 3<<28, Left: 1 << 20}, {Change: -1 << 19, Left: 1 << 19}, {Change: 3 << 19, Left: 2 << 20}, {Total: true, Left: 2 << 20},
	})
	for i, want := range []string{"", "", "1024", "", "512", "", ""} {
		if f := falls[i]; f.Zoom != want || f.Kept+f.Moved > f.Scale || f.Kept+f.Moved < f.Scale/3 {
			t.Errorf("step %d is %+v; want it to fit, magnified by %q", i, f, want)
		}
	}
}
