package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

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
