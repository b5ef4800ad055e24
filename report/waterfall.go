package report

import (
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/overlay"
)

// source is a place that chunks come from. Its id names it in JSON and in the style sheet.
type source struct {
	kind      format.Kind
	id, label string
	bytes     func(overlay.Sources) int64
}

// savings are the sources that cost no stored bytes, in the waterfall's order.
var savings = []source{
	{format.Zero, "zero", "zeros", func(s overlay.Sources) int64 { return s.Zero }},
	{format.Unchanged, "unchanged", "as in the base", func(s overlay.Sources) int64 { return s.Unchanged }},
	{format.Dropped, "dropped", "freed by the guest", func(s overlay.Sources) int64 { return s.Dropped }},
	{format.Fill, "filled", "one byte repeated", func(s overlay.Sources) int64 { return s.Filled }},
	{format.FromBase, "from_base", "elsewhere in the base", func(s overlay.Sources) int64 { return s.FromBase }},
	{format.Repeated, "repeated", "twice in the launch VM", func(s overlay.Sources) int64 { return s.Repeated }},
}

var toStore = source{format.Stored, "stored", "to store", func(s overlay.Sources) int64 { return s.Stored }}

// step is one line of the waterfall: a change in size, or a total so far.
type step struct {
	ID     string `json:"id"`
	Label  string `json:"label"`
	Total  bool   `json:"total"`
	Change int64  `json:"change"`
	Left   int64  `json:"left"`
}

func launchSize(info *overlay.Info) (size int64) {
	for _, img := range info.Images {
		size += img.Size
	}
	return size
}

func waterfallOf(info *overlay.Info) (steps []step) {
	left := launchSize(info)
	total := func(id, label string) { steps = append(steps, step{ID: id, Label: label, Total: true, Left: left}) }
	change := func(id, label string, bytes int64) {
		left += bytes
		steps = append(steps, step{ID: id, Label: label, Change: bytes, Left: left})
	}
	total("launch", "launch VM")
	for _, s := range savings {
		change(s.id, s.label, -s.bytes(info.Sources))
	}
	total(toStore.id, toStore.label)
	change("copied", "copied byte ranges", -info.Copied)
	change("compression", "deltas and compression", info.Size-info.HeadSize-info.NotesSize-left)
	change("map", "header and map", info.HeadSize)
	change("notes", "notes for this report", info.NotesSize)
	total("overlay", "overlay")
	return steps
}

// waterfallTable leaves out the steps that change nothing.
func waterfallTable(steps []step) table {
	t := table{title: "From the launch VM to the overlay", columns: []column{{"step", words}, {"change", number}, {"left", number}}}
	for _, s := range steps {
		switch {
		case s.Total:
			t.add(s.Label, "", display.Bytes(s.Left))
		case s.Change != 0:
			t.add(s.Label, signed(s.Change), display.Bytes(s.Left))
		}
	}
	return t
}
