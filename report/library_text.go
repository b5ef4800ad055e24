package report

import (
	"bufio"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"ovc.example/ovc/internal/display"
)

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
