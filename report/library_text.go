package report

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/display"
)

const adviceNote = "Overlays are counted in whole blocks; ovc compile makes them smaller still."

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}

// alike never rounds a similarity to all or to nothing.
func alike(similarity float64) string {
	switch {
	case similarity > 0 && similarity < 0.01:
		return "<1%"
	case similarity > 0.99 && similarity < 1:
		return ">99%"
	}
	return fmt.Sprintf("%.0f%%", 100*similarity)
}

func (c *libraryContent) headline() string {
	return counted(len(c.Images), "image", "images") + " in " + counted(c.Totals.Families, "family", "families")
}

func (c *libraryContent) verdict() string {
	a := c.Advice
	if len(a.Bases) == 0 {
		return "The images share too little for any to be a base."
	}
	return fmt.Sprintf("Keeping %s whole and %s as overlays takes %s instead of %s, which saves %s (%s).",
		counted(len(a.Bases)+len(a.Alone), "image", "images"), strconv.Itoa(len(c.Images)-len(a.Bases)-len(a.Alone)),
		display.Bytes(a.Total), display.Bytes(c.Totals.NonZero), display.Bytes(a.Saved), display.Share(a.Saved, c.Totals.NonZero))
}

// staleRemark is empty when every image looks as it was recorded.
func (c *libraryContent) staleRemark() string {
	var names []string
	for _, img := range c.Images {
		if img.State == corpus.Changed || img.State == corpus.Missing {
			names = append(names, img.Name)
		}
	}
	if len(names) == 0 {
		return ""
	}
	return "Changed or moved since they were added, and counted as they were then: " + firstFew(names, 5) + ". Run ovc library update."
}

func firstFew(names []string, limit int) string {
	var few []string
	for _, name := range names[:min(len(names), limit)] {
		few = append(few, shown(name))
	}
	if len(names) > limit {
		return fmt.Sprintf("%s and %d more", strings.Join(few, ", "), len(names)-limit)
	}
	return strings.Join(few, ", ")
}

// holders names a cluster's members, or the few that are not.
func (c *libraryContent) holders(cluster libraryCluster, limit int) string {
	var others []string
	for row, img := range c.Images {
		if !slices.Contains(cluster.rows, row) {
			others = append(others, img.Name)
		}
	}
	switch {
	case len(cluster.rows) > limit && len(others) == 0:
		return "all"
	case len(cluster.rows) > limit && len(others) <= limit:
		return "all but " + firstFew(others, limit)
	}
	return firstFew(cluster.Members, limit)
}

func (c *libraryContent) adviceTable() table {
	t := table{title: "Bases", columns: []column{{"Base", name}, {"Its data", number}, {"Overlays", number}, {"Their data", number}, {"Saved", number}}}
	for _, base := range c.Advice.Bases {
		t.add(base.Name, display.Bytes(base.Bytes), strconv.Itoa(len(base.Overlays)), display.Bytes(base.OverlayBytes), display.Bytes(base.Saved))
	}
	return t
}

func (c *libraryContent) tables() []table {
	images := table{title: "Images", columns: []column{
		{"Name", name}, {"Family", number}, {"Non-zero", number}, {"In use", number}, {"Shared", number}, {"Exclusive", number},
		{"Map", number}, {"Nearest", name}, {"Alike", number},
	}}
	for _, img := range c.Images {
		images.add(img.Name, strconv.Itoa(img.Family), display.Bytes(img.NonZero), display.Bytes(img.InUse), display.Bytes(img.Shared),
			display.Bytes(img.Exclusive), display.Bytes(img.MapSize), img.Nearest, alike(img.Similarity))
	}
	clusters := table{title: "Largest clusters", columns: []column{{"Size", number}, {"Images", number}, {"Held by", name}, {"Mostly", name}}}
	for _, cluster := range c.Clusters {
		var parts []string
		for _, folder := range cluster.Folders[:min(len(cluster.Folders), 1)] {
			parts = append(parts, folder.Path+" ("+display.Share(folder.Bytes, cluster.Bytes)+")")
		}
		for _, file := range cluster.Files[:min(len(cluster.Files), 1)] {
			parts = append(parts, path.Base(file.Path)+" ("+display.Share(file.Bytes, cluster.Bytes)+")")
		}
		clusters.add(display.Bytes(cluster.Bytes), strconv.Itoa(len(cluster.Members)), c.holders(cluster, 2), strings.Join(slices.Compact(parts), ", "))
	}
	spread := table{title: "Distinct blocks by how many images hold them", columns: []column{{"Images", number}, {"Blocks", number}, {"Size", number}, {"Share", number}}}
	for _, bin := range c.bins() {
		spread.add(bin.label, strconv.FormatInt(bin.blocks, 10), display.Bytes(bin.bytes), display.Share(bin.bytes, c.Totals.Unique))
	}
	return slices.DeleteFunc([]table{images, clusters, spread, c.adviceTable()}, func(t table) bool { return len(t.rows) == 0 })
}

// bin is the occurrences in a range of counts.
type bin struct {
	label         string
	blocks, bytes int64
}

// bins gives each count its own up to 16 images. Beyond that they widen, but "all" stays apart.
func (c *libraryContent) bins() (bins []bin) {
	n := len(c.Occurrences)
	for first, last := 1, 0; first <= n; first = last + 1 {
		if last = first; n > 16 && first > 4 && first < n {
			last = min(2*(first-1), n-1)
		}
		b := bin{label: strconv.Itoa(first)}
		if last > first {
			b.label += "-" + strconv.Itoa(last)
		}
		for _, o := range c.Occurrences[first-1 : last] {
			b.blocks, b.bytes = b.blocks+o.Blocks, b.bytes+o.Bytes
		}
		bins = append(bins, b)
	}
	return bins
}

// WriteText writes the report for a terminal.
func (l *Library) WriteText(w io.Writer) error {
	c, out := &l.content, bufio.NewWriter(w)
	t := c.Totals
	fmt.Fprintf(out, "%s: %s\nNominal %s, non-zero %s, in use %s, unique %s\nDedup ratio %.2f; %s; index %s\n",
		shown(c.Name), c.headline(), display.Bytes(t.Nominal), display.Bytes(t.NonZero), display.Bytes(t.InUse), display.Bytes(t.Unique),
		t.Ratio, counted(t.Clusters, "cluster", "clusters"), display.Bytes(t.Index))
	if remark := c.staleRemark(); remark != "" {
		fmt.Fprintln(out, remark)
	}
	for _, t := range c.tables() {
		fmt.Fprintln(out)
		t.writeText(out)
	}
	fmt.Fprintf(out, "\n%s\n", c.verdict())
	if len(c.Advice.Bases) > 0 {
		fmt.Fprintln(out, adviceNote)
	}
	return out.Flush()
}

// WriteCSV writes a heading and a row for each image.
func (l *Library) WriteCSV(w io.Writer) error {
	rows := [][]string{{
		"name", "path", "state", "digest", "family", "nominal_bytes", "non_zero_bytes", "in_use_bytes", "shared_bytes", "exclusive_bytes",
		"map_bytes", "nearest", "nearest_similarity", "advised_base", "advised_overlay_bytes",
	}}
	for _, img := range l.content.Images {
		row := []string{csvText(img.Name), csvText(img.Path), string(img.State), img.Digest}
		for _, n := range []int64{int64(img.Family), img.Size, img.NonZero, img.InUse, img.Shared, img.Exclusive, img.MapSize} {
			row = append(row, strconv.FormatInt(n, 10))
		}
		rows = append(rows, append(row, csvText(img.Nearest), fmt.Sprintf("%.4f", img.Similarity), csvText(img.Base), strconv.FormatInt(img.Overlay, 10)))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// csvText keeps a spreadsheet from taking a name for a formula or a number, also
// where it splits cells at semicolons.
func csvText(name string) string {
	name = strings.ReplaceAll(display.Text(name), ";", `\x3b`)
	if first, _ := utf8.DecodeRuneInString(name); name == "" || unicode.IsLetter(first) || first == '/' {
		return name
	}
	return "'" + name
}
