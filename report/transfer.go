package report

import (
	"fmt"

	"ovc.example/ovc/overlay"
)

const transferNote = "Times are size over link rate, without latency or decoding."

// transfer is the time to send an overlay over one link.
type transfer struct {
	Link          string  `json:"link"`
	BitsPerSecond int64   `json:"bits_per_second"`
	Seconds       float64 `json:"seconds"`
	// StartSeconds is until a profiled guest has what it needs. It is 0 without a profile.
	StartSeconds float64 `json:"start_seconds,omitempty"`
	// LaunchSeconds is for the launch VM itself, uncompressed but without its zeros.
	LaunchSeconds float64 `json:"launch_seconds"`
}

// startSize is the leading part of an overlay that a profiled guest needs.
func startSize(info *overlay.Info) int64 { return info.HeadSize + info.HotSize }

func transfersOf(info *overlay.Info) []transfer {
	transfers := []transfer{
		{Link: "10 Mbit/s", BitsPerSecond: 10e6},
		{Link: "100 Mbit/s", BitsPerSecond: 100e6},
		{Link: "1 Gbit/s", BitsPerSecond: 1e9},
		{Link: "10 Gbit/s", BitsPerSecond: 10e9},
	}
	for i := range transfers {
		t := &transfers[i]
		seconds := func(size int64) float64 { return 8 * float64(size) / float64(t.BitsPerSecond) }
		t.Seconds, t.LaunchSeconds = seconds(info.Size), seconds(launchSize(info)-info.Sources.Zero)
		if info.HotSize > 0 {
			t.StartSeconds = seconds(startSize(info))
		}
	}
	return transfers
}

func transferTable(transfers []transfer) table {
	profiled := transfers[0].StartSeconds > 0
	t := table{title: "Time to send", columns: []column{{"link", words}}}
	if profiled {
		t.columns = append(t.columns, column{"to a profiled start", number})
	}
	t.columns = append(t.columns, column{"overlay", number}, column{"launch VM without zeros", number})
	for _, link := range transfers {
		cells := []string{link.Link}
		if profiled {
			cells = append(cells, duration(link.StartSeconds))
		}
		t.add(append(cells, duration(link.Seconds), duration(link.LaunchSeconds))...)
	}
	return t
}

func duration(seconds float64) string {
	switch {
	case seconds < 0.001:
		return "under 1 ms"
	case seconds < 0.9995:
		return fmt.Sprintf("%.0f ms", 1000*seconds)
	case seconds < 99.95:
		return fmt.Sprintf("%.1f s", seconds)
	case seconds < 99.95*60:
		return fmt.Sprintf("%.1f min", seconds/60)
	}
	return fmt.Sprintf("%.1f h", seconds/3600)
}
