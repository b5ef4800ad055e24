package report

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"ovc.example/ovc/internal/display"
)

// libraryView is what page/library.html shows.
type libraryView struct {
	*libraryContent
	Headline, Remark, Verdict, AdviceNote string

	Figures      []figure
	Sizes        []barRow
	Bases        tableView
	Heat         *heatMap // nil for fewer than two images
	ClusterViews []clusterView
	Spread       []barRow
	SpreadScale  int64
	Families     []familyView
	// Folded says that the images are too many to list unasked.
	Folded bool
	// Scale is the most distinct data of any image.
	Scale int64
}

type clusterView struct {
	libraryCluster
	Count, Holders string
	// Strip is the path that marks the members in the order of the heat map.
	Strip string
}

type familyView struct {
	Title   string
	NonZero int64
	Images  []imageRow
}

type imageRow struct {
	libraryImage
	Alike string
}

// WriteHTML writes the report as one page that loads nothing and has no script.
func (l *Library) WriteHTML(w io.Writer) error {
	c, t := &l.content, l.content.Totals
	view := libraryView{
		libraryContent: c, Headline: c.headline(), Remark: c.staleRemark(), Verdict: c.verdict(), AdviceNote: adviceNote,
		Figures: []figure{
			{fmt.Sprintf("%.2f×", t.Ratio), "dedup ratio"}, {display.Bytes(t.Unique), "unique"},
			{display.Bytes(t.NonZero), "non-zero"}, {display.Bytes(t.Nominal), "nominal"},
		},
		Sizes: []barRow{
			{Label: "Non-zero", Class: "launch", Length: t.NonZero}, {Label: "In use", Class: "dropped", Length: t.InUse},
			{Label: "As bases and overlays", Class: "unchanged", Length: c.Advice.Total}, {Label: "Unique", Class: "stored", Length: t.Unique},
		},
		Bases: c.adviceTable().view(), Families: c.familyViews(), Folded: len(c.Images) > maxNamed,
	}
	if len(c.Images) > 1 {
		view.Heat = c.heatMap(view.Families)
	}
	for i := range c.Images {
		view.Scale = max(view.Scale, c.Shared[i][i])
	}
	for _, cluster := range c.Clusters {
		var strip strings.Builder
		for _, row := range cluster.rows {
			fmt.Fprintf(&strip, "M%d 0h1v1h-1z", row)
		}
		view.ClusterViews = append(view.ClusterViews, clusterView{cluster, counted(len(cluster.rows), "image", "images"), c.holders(cluster, 4), strip.String()})
	}
	for i, b := range c.bins() {
		class := "unchanged"
		if i == 0 {
			class = "stored"
		}
		view.Spread = append(view.Spread, barRow{Label: b.label, Value: strconv.FormatInt(b.blocks, 10), Class: class, Length: b.bytes})
		view.SpreadScale = max(view.SpreadScale, b.bytes)
	}
	return writePage(w, "library.html", view)
}

// familyViews gathers the families of one image, which come last, into one view.
func (c *libraryContent) familyViews() (views []familyView) {
	sizes := map[int]int{}
	for _, img := range c.Images {
		sizes[img.Family]++
	}
	for _, img := range c.Images {
		title := "Family " + strconv.Itoa(img.Family)
		if sizes[img.Family] == 1 {
			title = "On their own"
		}
		if len(views) == 0 || views[len(views)-1].Title != title {
			views = append(views, familyView{Title: title})
		}
		view := &views[len(views)-1]
		view.NonZero, view.Images = view.NonZero+img.NonZero, append(view.Images, imageRow{img, alike(img.Similarity)})
	}
	return views
}
