package report

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"strings"

	"ovc.example/ovc/internal/display"
)

//go:embed page
var pageFiles embed.FS

//go:embed page/style.css
var styleSheet string

// writePage writes a self-contained page. The file of that name in page/ defines
// the templates "title" and "body", and may use those of page/frame.html.
//
// The page's policy allows the style sheet and nothing else. That rules out style
// attributes too, so whatever has a computed size is drawn in SVG.
func writePage[View any](w io.Writer, file string, view View) error {
	// A browser hashes the text with its line ends made Unix ones.
	style := strings.ReplaceAll(styleSheet, "\r\n", "\n")
	hash := sha256.Sum256([]byte(style))
	page, err := template.New("frame.html").Funcs(template.FuncMap{
		"styleSheet": func() template.CSS { return template.CSS(style) },
		"styleHash":  func() string { return base64.StdEncoding.EncodeToString(hash[:]) },
		"shown":      shown,
		"bytes":      display.Bytes,
		"share":      display.Share,
		"signed":     signed,
		"percent":    percent,
	}).ParseFS(pageFiles, "page/frame.html", "page/"+file)
	if err != nil {
		return err
	}
	return page.Execute(w, view)
}

// percent is part of whole as an SVG length.
func percent(part, whole int64) string {
	return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(max(whole, 1)))
}

// tableView is a table for the template "table".
type tableView struct {
	Head []cellView
	Rows [][]cellView
}

type cellView struct{ Class, Text string }

func (t table) view() tableView {
	cells := func(texts []string) (cells []cellView) {
		for i, text := range texts {
			cells = append(cells, cellView{[...]string{words: "words", number: "number", name: "name"}[t.columns[i].kind], text})
		}
		return cells
	}
	view := tableView{Head: cells(t.headings())}
	for _, row := range t.rows {
		view.Rows = append(view.Rows, cells(row))
	}
	return view
}
