package report

import (
	"bytes"
	"fmt"
	"io"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/overlay"
)

// WriteSources writes, as text, where the launch VM's bytes went, with a column for each image.
func WriteSources(w io.Writer, info *overlay.Info) error {
	var out bytes.Buffer
	size := launchSize(info)
	columns := info.Images
	const maxImageColumns = 4
	all := overlay.Image{Identity: overlay.Identity{Name: "all", Size: size}, Sources: info.Sources}
	switch {
	case len(columns) > maxImageColumns:
		columns = append(columns[:2:2], all)
	case len(columns) > 1:
		columns = append(columns[:len(columns):len(columns)], all)
	}
	aligned := display.Table{Align: "l"}
	row := func(label string, cell func(overlay.Image) string) {
		cells := []string{label}
		for _, img := range columns {
			cells = append(cells, cell(img))
		}
		aligned.Row(cells...)
	}
	sourceRow := func(sign string, s source) {
		row(sign+s.label, func(img overlay.Image) string { return display.Bytes(s.bytes(img.Sources)) })
	}
	row("", func(img overlay.Image) string { return img.Name })
	row("launch VM", func(img overlay.Image) string { return display.Bytes(img.Size) })
	for _, s := range savings {
		sourceRow("- ", s)
	}
	sourceRow("= ", toStore)
	aligned.Print(&out)
	fmt.Fprintln(&out)
	if info.Copied+info.Delta > 0 {
		fmt.Fprintf(&out, "Of what is stored, %s are copied byte ranges and %s are deltas.\n", display.Bytes(info.Copied), display.Bytes(info.Delta))
	}
	fmt.Fprintf(&out, "It compresses to %s, with a map of %s: %s of the launch VM.\n", display.Bytes(info.Size), display.Bytes(info.HeadSize), display.Share(info.Size, size))
	if info.HotSize > 0 {
		fmt.Fprintf(&out, "The first %s are what a profiled guest needs to start.\n", display.Bytes(startSize(info)))
	}
	_, err := out.WriteTo(w)
	return err
}

// WriteLargest writes, as text, the files and pages that cost an overlay the most.
func WriteLargest(w io.Writer, info *overlay.Info) error {
	var out bytes.Buffer
	if lacksNotes(info) {
		out.WriteString("To see its largest contributors, compile it without --no-notes.\n")
	} else if top := costliest(ownersOf(info)); len(top) > 0 {
		costTable("Its largest contributors, estimated", top, info.Size).writeText(&out)
	}
	_, err := out.WriteTo(w)
	return err
}
