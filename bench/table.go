package main

import (
	"fmt"
	"strconv"
	"strings"
)

// table is a titled Markdown table. Its first column is text and the others are figures.
type table struct {
	title string
	rows  [][]string // the first is the header
}

func newTable(title string, header ...string) *table { return &table{title, [][]string{header}} }

// add appends a row, cut or padded to the header's length.
func (t *table) add(cells ...string) {
	row := make([]string, len(t.rows[0]))
	copy(row, cells)
	t.rows = append(t.rows, row)
}

// String pads the columns, so that the table also reads well on a terminal.
func (t *table) String() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell), 3)
		}
	}
	var text strings.Builder
	fmt.Fprintf(&text, "### %s\n\n", t.title)
	for n, row := range t.rows {
		fmt.Fprintf(&text, "| %-*s |", widths[0], row[0])
		for i := 1; i < len(row); i++ {
			fmt.Fprintf(&text, " %*s |", widths[i], row[i])
		}
		if n == 0 {
			fmt.Fprintf(&text, "\n| %s |", strings.Repeat("-", widths[0]))
			for _, width := range widths[1:] {
				fmt.Fprintf(&text, " %s: |", strings.Repeat("-", width-1))
			}
		}
		text.WriteByte('\n')
	}
	return text.String()
}

func seconds(s float64) string { return fmt.Sprintf("%.2f", s) }

func mebibytes(n int64) string { return fmt.Sprintf("%.0f", float64(n)/(1<<20)) }

// percent is empty where the whole was not measured.
func percent(part, whole int64) string {
	if whole == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(whole))
}

// times is the ratio of a to b, and empty where either was not measured.
func times(a, b float64) string {
	if a == 0 || b == 0 {
		return ""
	}
	return fmt.Sprintf("%.2fx", a/b)
}

// grouped writes a count with commas between thousands.
func grouped(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
