package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/browser"
)

// surveyOf describes images that hold the given clusters, of so many MiB each.
func surveyOf(names []string, clusters []corpus.Cluster) *corpus.Survey {
	n := len(names)
	s := &corpus.Survey{Exclusive: make([]int64, n), Occurrences: make([]int64, n), Clusters: len(clusters)}
	for _, name := range names {
		s.Images, s.Shared = append(s.Images, corpus.Image{Name: name, Path: name, State: corpus.OK}), append(s.Shared, make([]int64, n))
	}
	for _, c := range clusters {
		c.Bytes <<= 20
		s.Occurrences[len(c.Members)-1] += c.Bytes / 4096
		s.Images[c.Members[0]].Owned += c.Bytes
		for _, i := range c.Members {
			s.Images[i].NonZero += c.Bytes
			if len(c.Members) == 1 {
				s.Exclusive[i] += c.Bytes
			}
			for _, j := range c.Members {
				s.Shared[i][j] += c.Bytes
			}
		}
		s.Largest = append(s.Largest, c)
	}
	s.Largest = s.Largest[:min(len(s.Largest), 12)]
	return s
}

// fleet is n images in which image i is of the family i%families.
func fleet(n, families int) *corpus.Survey {
	random := rand.New(rand.NewPCG(1, 1))
	var names []string
	clusters := make([]corpus.Cluster, 1+families)
	for i := range n {
		names = append(names, fmt.Sprintf("family%02d-%03d.qcow2", i%families, i))
		for _, shared := range []*corpus.Cluster{&clusters[0], &clusters[1+i%families]} {
			shared.Bytes, shared.Members = 400, append(shared.Members, i)
		}
		clusters = append(clusters, corpus.Cluster{Bytes: 10 + random.Int64N(200), Members: []int{i}})
	}
	return surveyOf(names, clusters)
}

func TestFiguresAndAdvice(t *testing.T) {
	c := OfLibrary("", surveyOf([]string{"debian-web", "alpine", "stray", "debian", "alpine-db", "debian-db"}, []corpus.Cluster{
		{Bytes: 100, Members: []int{0, 3, 5}}, {Bytes: 50, Members: []int{1, 4}}, {Bytes: 5, Members: []int{4, 5}},
		{Bytes: 20, Members: []int{0}}, {Bytes: 30, Members: []int{2}}, {Bytes: 1, Members: []int{1}}, {Bytes: 2, Members: []int{4}},
	})).content
	var got []string
	for _, img := range c.Images {
		got = append(got, fmt.Sprint(img.Family, " ", img.Name, " ", img.Shared>>20, img.Exclusive>>20, " ", img.Nearest))
	}
	want := []string{
		"1 debian-web 100 20 debian", "1 debian 100 0 debian-db", "1 debian-db 105 0 debian",
		"2 alpine 50 1 alpine-db", "2 alpine-db 55 2 alpine", "3 stray 0 30 ",
	}
	if !slices.Equal(got, want) || c.Totals.Ratio != 463.0/208 || c.Shared[2][4] != 5<<20 {
		t.Errorf("images %q, totals %+v", got, c.Totals)
	}
	// Only the 5 MiB that both families have are stored twice.
	if a := c.Advice; len(a.Bases) != 2 || a.Total != 213<<20 || a.Saved != 250<<20 || !slices.Equal(a.Alone, []string{"stray"}) {
		t.Errorf("the advice is %+v", a)
	}
}

func TestFamiliesAreFound(t *testing.T) {
	for _, size := range [][2]int{{2, 1}, {12, 3}, {200, 8}, {200, 50}} {
		survey := fleet(size[0], size[1])
		for i := 0; i < size[0] && size[1] == 8; i++ {
			survey.Shared[i][i] *= 5 // Families show although their members have little in common.
		}
		c := OfLibrary("", survey).content
		prefixes := map[int]string{}
		for _, img := range c.Images {
			if prefix, ok := prefixes[img.Family]; ok && prefix != img.Name[:8] {
				t.Errorf("%v: %s is in the family of %s", size, img.Name, prefix)
			}
			prefixes[img.Family] = img.Name[:8]
		}
		var binned int64
		for _, b := range c.bins() {
			binned += b.bytes
		}
		if len(prefixes) != size[1] || binned != c.Totals.Unique {
			t.Errorf("%v: %d families, and bins of %d bytes in %d", size, len(prefixes), binned, c.Totals.Unique)
		}
	}
}

func TestLibrariesWithNothingToShow(t *testing.T) {
	for _, names := range [][]string{nil, {"zeros"}, {"zeros", "more zeros"}} {
		l := OfLibrary("", surveyOf(names, nil))
		for _, write := range []func(io.Writer) error{l.WriteText, l.WriteHTML, l.WriteCSV} {
			if out := written(write) + string(must(l.MarshalJSON())); regexp.MustCompile(`NaN|Inf\b|null`).MatchString(out) {
				t.Errorf("%q gives:\n%s", names, out)
			}
		}
	}
}

func TestNamesStayTextInCSV(t *testing.T) {
	names := []string{"=1+1", "+1", "-1", "@a", " =1", "\t=1", "a;=1", "1e3", "a,\"b\"\nc", "plain"}
	var got []string
	for _, row := range must(csv.NewReader(strings.NewReader(written(OfLibrary("", surveyOf(names, nil)).WriteCSV))).ReadAll())[1:] {
		got = append(got, row[0])
	}
	if want := []string{"'=1+1", "'+1", "'-1", "'@a", "' =1", `'\t=1`, `a\x3b=1`, "'1e3", `a,"b"\nc`, "plain"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheLibraryPageInChromium(t *testing.T) {
	b := browser.Start(t)
	awkward := fleet(len(awkwardNames), 2)
	for i, pair := range awkwardNames {
		awkward.Images[i].Name, awkward.Images[i].State = pair[0], corpus.Changed
		awkward.Largest[0].Folders = append(awkward.Largest[0].Folders, corpus.Part{Path: pair[0]})
	}
	// The escaping must hold without the policy.
	s := serve(t, regexp.MustCompile(`<meta http-equiv.*>`).ReplaceAllString(written(OfLibrary(awkwardTitle, awkward).WriteHTML), ""))
	b.Load(s.url)
	for _, selector := range []string{"#images td .name", "#clusters li .name", ".labels title"} {
		got := browser.Eval[[]string](b, `[...document.querySelectorAll("`+selector+`")].map(e => e.textContent)`)
		for _, pair := range awkwardNames {
			if !slices.Contains(got, shown(pair[0])) {
				t.Errorf("%s: %q is not among %q", selector, shown(pair[0]), got)
			}
		}
	}
	if len(s.fetched())+len(b.Messages) > 0 {
		t.Errorf("the page fetched %q and said %q", s.fetched(), b.Messages)
	}

	type layout struct{ Overflows, LabelsOverlap, TooLong, Unlabelled bool }
	for _, size := range [][2]int{{12, 3}, {36, 4}, {200, 8}, {200, 50}} {
		page := written(OfLibrary("fleet", fleet(size[0], size[1])).WriteHTML)
		for _, width := range []int{1200, 380} {
			b.Screen(width, 900, false)
			b.Load(serve(t, page).url)
			got := browser.Eval[layout](b, `(() => {
				const page = document.documentElement, labels = [...document.querySelectorAll(".labels text")].map(e => e.getBoundingClientRect())
				return {
					Overflows: page.scrollWidth > page.clientWidth, TooLong: page.scrollHeight > 8000, Unlabelled: labels.length < 8,
					LabelsOverlap: labels.some((box, i) => i > 0 && box.top < labels[i-1].bottom - 2),
				}
			})()`)
			if !reflect.DeepEqual(got, layout{}) || len(b.Messages) > 0 || len(page) > 600<<10 {
				t.Errorf("%v at %d pixels: %+v, %d bytes, and the messages %q", size, width, got, len(page), b.Messages)
			}
		}
	}
}
