package report

import (
	"fmt"
	"io"
	"strings"

	"ovc.example/ovc/internal/display"
)

// cellKind says how a column is aligned, and whether its cells can be trusted.
type cellKind int

const (
	words  cellKind = iota // this package's own
	number                 // this package's own, aligned right
	name                   // from a guest, a file or a user
)

type column struct {
	heading string
	kind    cellKind
}

// table is rows that can be written in any form.
type table struct {
	title   string
	columns []column
	rows    [][]string
}

func (t *table) add(cells ...string) {
	for i, c := range t.columns {
		if c.kind == name {
			cells[i] = shown(cells[i])
		}
	}
	t.rows = append(t.rows, cells)
}

func (t table) headings() (headings []string) {
	for _, c := range t.columns {
		headings = append(headings, c.heading)
	}
	return headings
}

func (t table) writeText(w io.Writer) {
	var aligned display.Table
	for _, c := range t.columns {
		aligned.Align += [...]string{words: "l", number: "r", name: "l"}[c.kind]
	}
	aligned.Row(t.headings()...)
	for _, row := range t.rows {
		aligned.Row(row...)
	}
	fmt.Fprintf(w, "%s:\n", t.title)
	aligned.Print(w)
}

// writeMarkdown writes the table, without its title, and the blank line that ends it.
func (t table) writeMarkdown(w io.Writer) {
	fmt.Fprintf(w, "| %s |\n|", strings.Join(t.headings(), " | "))
	for _, c := range t.columns {
		fmt.Fprint(w, [...]string{words: ":--|", number: "--:|", name: ":--|"}[c.kind])
	}
	for _, row := range t.rows {
		fmt.Fprint(w, "\n|")
		for i, cell := range row {
			if t.columns[i].kind == name {
				cell = markdownCell(cell)
			}
			fmt.Fprintf(w, " %s |", cell)
		}
	}
	fmt.Fprint(w, "\n\n")
}

// signed writes a change in size.
func signed(n int64) string {
	if n > 0 {
		return "+" + display.Bytes(n)
	}
	return display.Bytes(n)
}
