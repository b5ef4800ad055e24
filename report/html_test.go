package report

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"ovc.example/ovc/internal/browser"
)

// site serves one page on loopback and notes whatever else is asked of it.
type site struct {
	url    string
	mutex  sync.Mutex
	others []string
}

func serve(t *testing.T, page string) *site {
	s := &site{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		switch r.URL.Path {
		case "/":
			w.Header().Set("Content-Type", "text/html")
			_, _ = io.WriteString(w, page)
		case "/favicon.ico": // The browser's own idea.
		default:
			s.others = append(s.others, r.URL.Path)
		}
	}))
	t.Cleanup(server.Close)
	s.url = server.URL + "/"
	return s
}

func (s *site) fetched() []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.others)
}

func TestThePageInChromium(t *testing.T) {
	r, want := awkwardReport(t)
	page := written(r.WriteHTML)
	withoutPolicy := func(page string) string {
		return regexp.MustCompile(`<meta http-equiv.*>`).ReplaceAllString(page, "")
	}
	b := browser.Start(t)
	texts := func(selector string) []string {
		return browser.Eval[[]string](b, `[...document.querySelectorAll("`+selector+`")].map(e => e.textContent)`)
	}

	// The escaping must hold by itself, and so must the policy.
	for _, variant := range []string{withoutPolicy(page), page} {
		s := serve(t, variant)
		b.Load(s.url)
		asked := slices.DeleteFunc(b.Requests, func(url string) bool { return url == s.url+"favicon.ico" })
		if !slices.Equal(asked, []string{s.url}) || len(s.fetched())+len(b.Messages) > 0 {
			t.Errorf("the page asked for %q, fetched %q and said %q", asked, s.fetched(), b.Messages)
		}
		for _, section := range []string{"#costs", "#against"} {
			for _, name := range want {
				if got := texts(section + " .name"); !slices.Contains(got, name) {
					t.Errorf("%s is not among %q", name, got)
				}
			}
		}
		if extra := texts("script, img, a, hr, body style, [style], [src], [href], [onerror], .name *"); len(extra) > 0 || texts("h1")[0] != awkwardTitle {
			t.Errorf("names became elements: %q", extra)
		}
	}

	backgrounds := map[string]bool{}
	for _, width := range []int{320, 390, 700, 1280} {
		b.Screen(width, 800, width == 390)
		backgrounds[browser.Eval[string](b, `getComputedStyle(document.body).backgroundColor`)] = true
		if got := browser.Eval[int](b, `document.documentElement.scrollWidth`); got > width {
			t.Errorf("the page is %d wide on a screen of %d", got, width)
		}
		for _, drawn := range []string{".fall rect.overlay", ".band path.stored", "#costs rect"} {
			if got := browser.Eval[float64](b, `document.querySelector("`+drawn+`").getBoundingClientRect().width`); got < 50 {
				t.Errorf("%s is %.1f wide on a screen of %d", drawn, got, width)
			}
		}
	}
	if len(backgrounds) != 2 {
		t.Errorf("light and dark have the backgrounds %v", backgrounds)
	}
	if browser.Eval[bool](b, `[...document.querySelectorAll("rect, path")].some(e => getComputedStyle(e).fill == "rgb(0, 0, 0)")`) {
		t.Error("a shape has no colour")
	}

	tampered := strings.Replace(page, "<main>", `<main><img src="picture"><script>document.title = "ran"</script>`, 1)
	for variant, wantEffect := range map[string]bool{tampered: false, withoutPolicy(tampered): true} {
		s := serve(t, variant)
		b.Load(s.url)
		ran, fetched := browser.Eval[string](b, "document.title") == "ran", len(s.fetched()) > 0
		if ran != wantEffect || fetched != wantEffect || !wantEffect && len(b.Messages) == 0 {
			t.Errorf("without the policy: %t; a script ran: %t; an image was fetched: %t; messages: %q", wantEffect, ran, fetched, b.Messages)
		}
	}
}
