package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"ovc.example/ovc/compile"
	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/overlay"
	"ovc.example/ovc/report"
)

func (a *app) showSummary(summary *compile.Summary) error {
	a.clearProgress()
	for _, warning := range summary.Warnings {
		fmt.Fprintln(a.stderr, "ovc: warning:", display.Text(warning))
	}
	return show(a, summary, printSummary)
}

func printSummary(w io.Writer, summary *compile.Summary) {
	info := summary.Overlay
	fmt.Fprintf(w, "Wrote %s (%s)\nDigest: %s\n", display.Text(summary.Output), display.Bytes(info.Size), info.Digest)
	if summary.Base == "" && len(info.Bases) == 0 {
		fmt.Fprintln(w, "Base: none, so the overlay stands alone")
	} else {
		fmt.Fprintf(w, "Base: %s (%s)\n", display.Text(cmp.Or(summary.Base, "no disk")), summary.BaseChoice)
	}
	if summary.LibraryMemory != "" {
		fmt.Fprintf(w, "Base memory: %s (library)\n", display.Text(summary.LibraryMemory))
	}
	fmt.Fprintln(w)
	printSources(w, info)
	for _, trace := range summary.Profiles {
		fmt.Fprintf(w, "Profile %s: this VM has %d of its %d chunks.\n", display.Text(trace.Path), trace.Found, trace.Chunks)
	}
	if len(summary.Findings) > 0 {
		fmt.Fprintln(w, "\nFree space:")
	}
	for _, finding := range summary.Findings {
		what := strings.TrimSuffix(finding.Image+", "+finding.Volume, ", ")
		if kind := strings.Trim(finding.Container+", "+finding.Kind, ", "); kind != "" {
			what += " (" + kind + ")"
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

// printSources is for the text that show prints, which reports a failed write.
func printSources(w io.Writer, info *overlay.Info) { _ = report.WriteSources(w, info) }

// printLargest is for standard error, whose failure cannot be reported.
func printLargest(w io.Writer, info *overlay.Info) { _ = report.WriteLargest(w, info) }
