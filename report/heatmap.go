package report

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"ovc.example/ovc/internal/display"
)

// heatMap is drawn in cells one unit wide.
type heatMap struct {
	Shades []shape
	// Outlines is the path around each family.
	Outlines string
	// Labels has a row for each image where names fit, and otherwise one for each larger family.
	Labels []heatLabel
	// Cells are there only where their figures fit.
	Cells     []heatCell
	Low, High string
}

type heatLabel struct{ Text, Full, Y string }

type heatCell struct{ Text, Title, X, Y, Class string }

const (
	heatLevels = 10
	// The most images whose cells show figures, and whose rows show names.
	maxFigured = 16
	maxNamed   = 36
)

func (c *libraryContent) heatMap(families []familyView) *heatMap {
	n, low, high := len(c.Images), 1.0, 0.0
	for i := range n {
		for j := range i {
			low, high = min(low, similarity(c.Shared, i, j)), max(high, similarity(c.Shared, i, j))
		}
	}
	// The shades span what occurs, unless that would make much of a small difference.
	if high-low < 0.1 {
		low, high = 0, 1
	}
	level := func(i, j int) int {
		return min(int(math.Round((similarity(c.Shared, i, j)-low)/(high-low)*(heatLevels-1))), heatLevels-1)
	}
	h := &heatMap{Low: alike(low), High: alike(high)}
	var paths [heatLevels]strings.Builder
	for i := range n {
		for start, end := 0, 0; start < n; start = end {
			shade := max(level(i, start), 0)
			for end = start + 1; end < n && level(i, end) == shade; {
				end++
			}
			fmt.Fprintf(&paths[shade], "M%d %dh%dv1h-%[3]dz", start, i, end-start)
		}
		for j := 0; j < n && n <= maxFigured; j++ {
			if s := alike(similarity(c.Shared, i, j)); i != j {
				title := fmt.Sprintf("%s and %s: %s alike, %s in common", shown(c.Images[i].Name), shown(c.Images[j].Name), s, display.Bytes(c.Shared[i][j]))
				h.Cells = append(h.Cells, heatCell{strings.TrimSuffix(s, "%"), title, middle(j, 1, n), middle(i, 1, n), [2]string{"faint", "strong"}[2*level(i, j)/(heatLevels+2)]})
			}
		}
	}
	for shade := range paths {
		h.Shades = append(h.Shades, shape{"heat" + strconv.Itoa(shade), paths[shade].String()})
	}
	h.label(families, n)
	return h
}

// middle is the centre of count cells from first on, of n, as an SVG length.
func middle(first, count, n int) string { return percent(int64(2*first+count), int64(2*n)) }

func (h *heatMap) label(families []familyView, n int) {
	row, lastLabel := 0, math.Inf(-1)
	for _, family := range families {
		size := len(family.Images)
		if size > 1 && family.Images[0].Family == family.Images[1].Family {
			h.Outlines += fmt.Sprintf("M%d %[1]dh%dv%[2]dh-%[2]dz", row, size)
		}
		if centre := float64(row) + float64(size)/2; n > maxNamed && centre-lastLabel >= float64(n)/maxNamed {
			text := fmt.Sprintf("%s (%d)", cmp.Or(commonStart(family.Images), family.Title), size)
			h.Labels, lastLabel = append(h.Labels, heatLabel{clipped(text), family.Title, middle(row, size, n)}), centre
		}
		for i := 0; i < size && n <= maxNamed; i++ {
			name := shown(family.Images[i].Name)
			h.Labels = append(h.Labels, heatLabel{clipped(name), name, middle(row+i, 1, n)})
		}
		row += size
	}
}

// commonStart is a pattern for the names of some images, or empty if they have little in common.
func commonStart(images []imageRow) string {
	common := []rune(shown(images[0].Name))
	for _, img := range images {
		for !strings.HasPrefix(shown(img.Name), string(common)) {
			common = common[:len(common)-1]
		}
	}
	if len(common) < 3 || len(images) == 1 {
		return ""
	}
	return string(common) + "*"
}

// clipped fits a name beside the heat map.
func clipped(name string) string {
	const half = 11
	if runes := []rune(name); len(runes) > 2*half+1 {
		return string(runes[:half]) + "…" + string(runes[len(runes)-half:])
	}
	return name
}
