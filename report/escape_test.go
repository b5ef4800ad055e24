package report

import (
	"encoding/json"
	"html"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"ovc.example/ovc/internal/testenv"
)

func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) })
}

var codeSpan = regexp.MustCompile(`<code>(.*?)</code>`)

// render passes Markdown through GitHub's parser with raw HTML allowed. It returns the code spans, and all else.
func render(t *testing.T, markdown string) (spans []string, rest string) {
	page := testenv.RunInput(t, []byte(markdown), "cmark-gfm", "--unsafe", "-e", "table", "-e", "autolink", "-e", "strikethrough")
	for _, match := range codeSpan.FindAllStringSubmatch(page, -1) {
		spans = append(spans, html.UnescapeString(match[1]))
	}
	return spans, codeSpan.ReplaceAllString(page, "")
}

func TestNamesStayText(t *testing.T) {
	r, want := awkwardReport(t)
	text, markdown := written(r.WriteText), written(r.WriteMarkdown)
	largest := written(func(w io.Writer) error { return WriteLargest(w, r.content.Info) })
	if all := text + markdown + largest + written(r.WriteHTML); !printable(all) {
		t.Errorf("something does not print: %q", all)
	}
	var decoded content
	check(json.Unmarshal(must(json.Marshal(r)), &decoded))
	spans, rest := render(t, markdown)
	for i, name := range want {
		if !strings.Contains(text, name+"\n") || !strings.Contains(largest, name+"\n") || !slices.Contains(spans, name) || decoded.Files[i].Name != name {
			t.Errorf("%s is not in the text, the JSON and the Markdown's %q", name, spans)
		}
	}
	own := regexp.MustCompile(`</?(h3|h4|p|table|thead|tbody|tr|th|td|details|summary)( align="(left|right)")?>|&lt;0.01%`)
	if left := own.ReplaceAllString(rest, ""); strings.ContainsAny(left, "<&@`|*#[") || spans[0] != awkwardTitle {
		t.Errorf("a name got out of its code span:\n%s", rest)
	}
}

func TestMarkdownCellsHoldAnyMixOfItsPunctuation(t *testing.T) {
	const alphabet = "`\\| a"
	cells := table{columns: []column{{"name", name}, {"end", words}}}
	all, want := []string{""}, []string{}
	for i := 0; len(all[i]) < 5; i++ {
		for _, c := range alphabet {
			text := all[i] + string(c)
			if all = append(all, text); strings.TrimSpace(text) != "" {
				cells.add(text, "END")
				want = append(want, strings.ReplaceAll(text, `\|`, `\x5c|`))
			}
		}
	}
	var markdown strings.Builder
	cells.writeMarkdown(&markdown)
	spans, rest := render(t, markdown.String())
	if len(spans) != len(want) || strings.Count(rest, ">END</td>") != len(want) {
		t.Fatalf("%d names made %d code spans, or broke their rows", len(want), len(spans))
	}
	for i := range want {
		if spans[i] != want[i] {
			t.Errorf("%q came out as %q", want[i], spans[i])
		}
	}
}

func FuzzShown(f *testing.F) {
	f.Add(strings.Repeat("/deep\xff", 600))
	for _, pair := range awkwardNames {
		f.Add(pair[0])
	}
	f.Fuzz(func(t *testing.T, name string) {
		if text := shown(name); !printable(text) || strings.Contains(text, "\n") || utf8.RuneCountInString(text) > maxShown || shown(text) != text {
			t.Errorf("%q is shown as %q", name, text)
		}
	})
}
