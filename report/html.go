package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/overlay"
)

// overlayView is what page/overlay.html shows.
type overlayView struct {
	*content
	Figures        []figure
	Verdict        string
	Falls          []fall
	Changes, Costs []barList
	Images         []imageView
	Times          tableView

	EstimateNote, TransferNote string
}

// figure is a number at the top of the page.
type figure struct{ Value, Caption string }

// fall is a step of the waterfall, drawn to a scale on which Scale bytes fill the width.
type fall struct {
	step
	Scale int64
	// Kept is the bar that the step leaves alone, and Moved what it takes or adds.
	Kept, Moved int64
	// Zoom, if not empty, is how much this step is magnified over the one above,
	// whose bar ends at the percentage ZoomFrom.
	Zoom, ZoomFrom string
}

// barList is a ranking with a bar for each row, on which Scale bytes fill the width.
type barList struct {
	Title string
	Scale int64
	Rows  []barRow
}

type barRow struct {
	Label, Value, Class string
	Details             []string
	Length              int64
}

type imageView struct {
	overlay.Image
	Cost, Shortened int64
	Bands           []band
	Legend          []legendItem
}

type legendItem struct {
	Class, Label string
	Bytes        int64
}

// WriteHTML writes the report as one page that loads nothing and has no script.
func (o *Overlay) WriteHTML(w io.Writer) error {
	c := &o.content
	view := overlayView{
		content: c, Figures: c.figures(), Falls: fallsOf(c.Waterfall), Images: o.imageViews(),
		Times: transferTable(c.Transfers).view(), EstimateNote: estimateNote, TransferNote: transferNote,
	}
	for _, r := range c.rankings() {
		view.Costs = append(view.Costs, r.bars(c.Info.Size))
	}
	if c.Against != nil {
		view.Verdict = c.Against.verdict()
	}
	for _, list := range c.Against.lists() {
		view.Changes = append(view.Changes, list.bars())
	}
	view.Costs, view.Changes = onOneScale(view.Costs), onOneScale(view.Changes)
	return writePage(w, "overlay.html", view)
}

func (c *content) figures() []figure {
	launch, link := launchSize(c.Info), c.Transfers[1]
	figures := []figure{
		{display.Bytes(c.Info.Size), "overlay"},
		{display.Share(c.Info.Size, launch), "of the " + display.Bytes(launch) + " launch VM"},
		{duration(link.Seconds), "to send at " + link.Link},
	}
	if c.Info.HotSize > 0 {
		figures = append(figures, figure{duration(link.StartSeconds), "to a profiled start"})
	}
	return figures
}

// fallsOf keeps every bar linear, and magnifies the rest of the waterfall
// whenever what is left has become too small to divide. It does so more readily
// after a total, where a break is natural.
func fallsOf(steps []step) (falls []fall) {
	const zoomBelow = 3
	steps = slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return !s.Total && s.Change == 0 })
	var scale int64
	for i, s := range steps {
		f := fall{step: s, Kept: min(s.Left, s.Left-s.Change), Moved: max(s.Change, -s.Change)}
		// A map can make an overlay larger than what it stores, so later steps count too.
		widest := s.Left - s.Change
		for _, later := range steps[i:] {
			widest = max(widest, later.Left)
		}
		switch {
		case i == 0:
			scale = widest
		case s.Change < 0 && (widest < scale/zoomBelow || steps[i-1].Total && widest < scale/2):
			f.Zoom = fmt.Sprintf("%.1f", float64(scale)/float64(widest))
			if scale/widest >= 10 {
				f.Zoom = fmt.Sprintf("%.0f", float64(scale)/float64(widest))
			}
			f.ZoomFrom = strings.TrimSuffix(percent(widest, scale), "%")
			scale = widest
		}
		f.Scale = scale
		falls = append(falls, f)
	}
	return falls
}

func (r ranking) bars(size int64) barList {
	list := barList{Title: r.title}
	for _, e := range r.entries {
		list.Rows = append(list.Rows, barRow{
			Label: e.label(), Value: display.Bytes(e.Cost), Class: toStore.id, Length: e.Cost,
			Details: []string{display.Share(e.Cost, size), display.Bytes(e.Stored) + " stored", e.Image},
		})
	}
	return list
}

func (l changeList) bars() barList {
	list := barList{Title: l.title}
	for _, c := range l.changes {
		row := barRow{
			Label: c.label(), Value: signed(c.Change), Class: "grew", Length: c.weight(),
			Details: []string{"was " + display.Bytes(c.OldCost), "now " + display.Bytes(c.Cost), c.Image},
		}
		if c.Change < 0 {
			row.Class = "shrank"
		}
		list.Rows = append(list.Rows, row)
	}
	return list
}

// onOneScale drops the empty lists and lets the bars of the others be compared.
func onOneScale(lists []barList) []barList {
	lists = slices.DeleteFunc(lists, func(l barList) bool { return len(l.Rows) == 0 })
	var scale int64
	for _, l := range lists {
		scale = max(scale, l.Rows[0].Length)
	}
	for i := range lists {
		lists[i].Scale = scale
	}
	return lists
}

func (o *Overlay) imageViews() (views []imageView) {
	costs := map[string]int64{}
	for _, e := range o.owners {
		costs[e.Image] += e.Cost
	}
	for i, img := range o.content.Info.Images {
		p := o.pictures[i]
		view := imageView{Image: img, Cost: costs[img.Name], Shortened: p.shortened, Bands: p.bands()}
		img.Sources.Zero -= p.shortened
		for _, s := range stacked {
			if n := s.bytes(img.Sources); n > 0 {
				view.Legend = append(view.Legend, legendItem{s.id, s.label, n})
			}
		}
		views = append(views, view)
	}
	return views
}
