package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"ovc.example/ovc/internal/display"
)

// WriteCSV writes a heading and a row for each image.
func (l *Library) WriteCSV(w io.Writer) error {
	rows := [][]string{{
		"name", "path", "state", "digest", "family", "nominal_bytes", "non_zero_bytes", "in_use_bytes", "shared_bytes", "exclusive_bytes",
		"map_bytes", "nearest", "nearest_similarity", "advised_base", "advised_overlay_bytes",
	}}
	for _, img := range l.content.Images {
		row := []string{csvText(img.Name), csvText(img.Path), string(img.State), img.Digest}
		for _, n := range []int64{int64(img.Family), img.Size, img.NonZero, img.InUse, img.Shared, img.Exclusive, img.MapSize} {
			row = append(row, strconv.FormatInt(n, 10))
		}
		rows = append(rows, append(row, csvText(img.Nearest), fmt.Sprintf("%.4f", img.Similarity), csvText(img.Base), strconv.FormatInt(img.Overlay, 10)))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// csvText keeps a spreadsheet from taking a name for a formula or a number, also
// where it splits cells at semicolons.
func csvText(name string) string {
	name = strings.ReplaceAll(display.Text(name), ";", `\x3b`)
	if first, _ := utf8.DecodeRuneInString(name); name == "" || unicode.IsLetter(first) || first == '/' {
		return name
	}
	return "'" + name
}
