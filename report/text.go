package report

import (
	"bufio"
	"fmt"
	"io"
	"slices"
)

// costTables are the lists of changes and of costs that have rows.
func (c *content) costTables() (changes, costs []table) {
	for _, list := range c.Against.lists() {
		changes = append(changes, list.table())
	}
	for _, r := range c.rankings() {
		costs = append(costs, costTable(r.title, r.entries, c.Info.Size))
	}
	empty := func(t table) bool { return len(t.rows) == 0 }
	return slices.DeleteFunc(changes, empty), slices.DeleteFunc(costs, empty)
}

// WriteText writes the report for a terminal.
func (o *Overlay) WriteText(w io.Writer) error {
	c, out := &o.content, bufio.NewWriter(w)
	fmt.Fprintf(out, "%s: %s\nDigest: %s\n", c.Name, c.headline(), c.Info.Digest)
	if c.Against != nil {
		fmt.Fprintf(out, "It is %s %s.\n", c.Against.verdict(), c.Against.Name)
	}
	for _, remark := range c.Remarks {
		fmt.Fprintln(out, remark)
	}
	changes, costs := c.costTables()
	for _, t := range slices.Concat(changes, []table{waterfallTable(c.Waterfall)}, costs, []table{transferTable(c.Transfers)}) {
		fmt.Fprintln(out)
		t.writeText(out)
	}
	fmt.Fprintf(out, "\n%s\n%s\n", estimateNote, transferNote)
	return out.Flush()
}

// WriteMarkdown writes the report in GitHub's Markdown, for a CI summary or a
// comment. It may be appended to other Markdown.
func (o *Overlay) WriteMarkdown(w io.Writer) error {
	c, out := &o.content, bufio.NewWriter(w)
	fmt.Fprintf(out, "\n### %s: %s\n\n", markdownCode(c.Name), c.headline())
	if c.Against != nil {
		fmt.Fprintf(out, "It is %s %s.\n\n", c.Against.verdict(), markdownCode(c.Against.Name))
	}
	for _, remark := range c.Remarks {
		fmt.Fprintf(out, "> %s\n\n", remark)
	}
	changes, costs := c.costTables()
	for _, t := range append(changes, waterfallTable(c.Waterfall)) {
		fmt.Fprintf(out, "#### %s\n\n", t.title)
		t.writeMarkdown(out)
	}
	for _, t := range append(costs, transferTable(c.Transfers)) {
		fmt.Fprintf(out, "<details><summary>%s</summary>\n\n", t.title)
		t.writeMarkdown(out)
		fmt.Fprint(out, "</details>\n\n")
	}
	fmt.Fprintf(out, "%s %s\n\nDigest: `%s`\n\n", estimateNote, transferNote, c.Info.Digest)
	return out.Flush()
}
