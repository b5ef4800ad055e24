package display

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

// Table is rows of text in aligned columns.
type Table struct {
	// Align has an l or an r for each column. Columns past its end are aligned right.
	Align string
	rows  [][]string
}

// Row adds a row. Its cells pass through Text.
func (t *Table) Row(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = Text(cell)
	}
	t.rows = append(t.rows, row)
}

// Print writes the table, indented by two spaces.
func (t *Table) Print(w io.Writer) {
	var widths []int
	for _, row := range t.rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range t.rows {
		var line strings.Builder
		for i, cell := range row {
			width := widths[i]
			if i < len(t.Align) && t.Align[i] == 'l' {
				width = -width
			}
			fmt.Fprintf(&line, "  %*s", width, cell)
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
}
