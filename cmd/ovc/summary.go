package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/overlay"
)

func printSummary(w io.Writer, summary *compile.Summary) {
	info := summary.Overlay
	fmt.Fprintf(w, "Wrote %s (%s)\nDigest: %s\n", display.Text(summary.Output), display.Bytes(info.Size), info.Digest)
	if summary.Base == "" && len(info.Bases) == 0 {
		fmt.Fprintln(w, "Base: none, so the overlay stands alone")
	} else {
		fmt.Fprintf(w, "Base: %s (%s)\n", display.Text(cmp.Or(summary.Base, "no disk")), summary.BaseChoice)
	}
	fmt.Fprintln(w)
	printSources(w, info)
	if len(summary.Findings) > 0 {
		fmt.Fprintln(w, "\nFree space:")
	}
	for _, finding := range summary.Findings {
		what := strings.TrimSuffix(finding.Image+", "+finding.Volume, ", ")
		if finding.Kind != "" {
			what += " (" + finding.Kind + ")"
		}
		outcome := display.Bytes(finding.Free) + " proven free, and dropped where it changed"
		switch {
		case finding.Kept != "" && finding.Free == 0:
			outcome = "kept whole: " + finding.Kept
		case finding.Kept != "":
			outcome += "; the rest is kept: " + finding.Kept
		case finding.Free == 0:
			outcome = "nothing is free"
		}
		fmt.Fprintf(w, "  %s\n", display.Text(what+": "+outcome))
	}
}

// printSources shows where the launch VM's bytes went, with a column for each image.
func printSources(w io.Writer, info *overlay.Info) {
	columns := info.Images
	var size int64
	for _, img := range columns {
		size += img.Size
	}
	const maxImageColumns = 4
	all := overlay.Image{Identity: overlay.Identity{Name: "all", Size: size}, Sources: info.Sources}
	switch {
	case len(columns) > maxImageColumns:
		columns = append(columns[:2:2], all)
	case len(columns) > 1:
		columns = append(columns[:len(columns):len(columns)], all)
	}
	table := display.Table{Align: "l"}
	row := func(label string, cell func(overlay.Image) string) {
		cells := []string{label}
		for _, img := range columns {
			cells = append(cells, cell(img))
		}
		table.Row(cells...)
	}
	row("", func(img overlay.Image) string { return img.Name })
	row("launch VM", func(img overlay.Image) string { return display.Bytes(img.Size) })
	for _, step := range []struct {
		label string
		bytes func(overlay.Sources) int64
	}{
		{"- zeros", func(s overlay.Sources) int64 { return s.Zero }},
		{"- as in the base", func(s overlay.Sources) int64 { return s.Unchanged }},
		{"- freed by the guest", func(s overlay.Sources) int64 { return s.Dropped }},
		{"- one byte repeated", func(s overlay.Sources) int64 { return s.Filled }},
		{"- elsewhere in the base", func(s overlay.Sources) int64 { return s.FromBase }},
		{"- twice in the launch VM", func(s overlay.Sources) int64 { return s.Repeated }},
		{"= to store", func(s overlay.Sources) int64 { return s.Stored }},
	} {
		row(step.label, func(img overlay.Image) string { return display.Bytes(step.bytes(img.Sources)) })
	}
	table.Print(w)
	fmt.Fprintln(w)
	if info.Copied+info.Delta > 0 {
		fmt.Fprintf(w, "Of what is stored, %s are copied byte ranges and %s are deltas.\n", display.Bytes(info.Copied), display.Bytes(info.Delta))
	}
	fmt.Fprintf(w, "It compresses to %s, with a map of %s: %s of the launch VM.\n", display.Bytes(info.Size), display.Bytes(info.HeadSize), display.Share(info.Size, size))
	if info.HotSize > 0 {
		fmt.Fprintf(w, "The first %s are what a profiled guest needs to start.\n", display.Bytes(info.HeadSize+info.HotSize))
	}
}

// printLargest names what costs an overlay the most.
func printLargest(w io.Writer, info *overlay.Info) {
	const shown = 10
	table := display.Table{Align: "rrlll"}
	for _, owner := range info.Owners[:min(shown, len(info.Owners))] {
		table.Row(display.Bytes(owner.Cost), display.Share(owner.Cost, info.Size), owner.Image, owner.Class, owner.Name)
	}
	if len(info.Owners) > 0 {
		fmt.Fprintln(w, "Its largest contributors:")
		table.Print(w)
	}
}
