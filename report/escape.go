package report

import (
	"strings"

	"ovc.example/ovc/internal/display"
)

// maxShown bounds a name, in characters, which keeps a Markdown report far
// under the 1 MiB that GitHub allows a step's summary.
const maxShown = 200

// shown is a name as people see it: with escapes for what does not print, and
// without its middle if it is very long. HTML and Markdown need their own escaping on top.
func shown(name string) string {
	safe := []rune(display.Text(name))
	if len(safe) > maxShown {
		return string(safe[:maxShown/2-1]) + "…" + string(safe[len(safe)-maxShown/2:])
	}
	return string(safe)
}

// markdownCode makes a name a code span, the one place where GitHub makes no
// link, mention or emoji of it.
func markdownCode(name string) string {
	name = shown(name)
	if name == "" {
		return ""
	}
	fence := "`"
	for strings.Contains(name, fence) {
		fence += "`"
	}
	if strings.Trim(name, "` ") != name {
		name = " " + name + " " // A renderer takes one space off each end.
	}
	return fence + name + fence
}

// markdownCell is markdownCode for a table, where a pipe ends the cell even in
// a code span. Renderers disagree about a backslash before an escaped pipe, so
// that one is spelled out.
func markdownCell(name string) string {
	return strings.NewReplacer(`\|`, `\x5c\|`, `|`, `\|`).Replace(markdownCode(name))
}
