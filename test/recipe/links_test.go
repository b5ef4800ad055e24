package recipe

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"ovc.example/ovc/test/internal/ovctest"
)

var (
	codeBlock   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`(?m)\]\(([^)\s]+)[^)]*\)|^\[[^]]+\]: +(\S+)|(?:href|src)="([^"]+)"`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.+)$`)
	notInAnchor = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(page []byte) (anchors []string) {
	repeats := map[string]int{}
	for _, match := range heading.FindAllSubmatch(codeBlock.ReplaceAll(page, nil), -1) {
		anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(match[1])), ""), " ", "-")
		if repeats[anchor]++; repeats[anchor] > 1 {
			anchor = fmt.Sprintf("%s-%d", anchor, repeats[anchor]-1)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

// follow returns the relative links of a page that lead nowhere, and the files that the others lead to.
func follow(t *testing.T, files fs.FS, name string) (broken, reached []string) {
	page, err := fs.ReadFile(files, name)
	ovctest.Must(t, err)
	for _, match := range link.FindAllSubmatch(codeSpan.ReplaceAll(codeBlock.ReplaceAll(page, nil), nil), -1) {
		text := string(slices.Concat(match[1:]...))
		u, err := url.Parse(text)
		if ovctest.Must(t, err); u.IsAbs() {
			continue
		}
		target := name
		if u.Path != "" {
			target = path.Join(path.Dir(name), u.Path)
		}
		content, _ := fs.ReadFile(files, target) // A folder has no anchors.
		if _, err := fs.Stat(files, target); err != nil || u.Fragment != "" && !slices.Contains(anchorsOf(content), u.Fragment) {
			broken = append(broken, text)
		}
		reached = append(reached, target)
	}
	return broken, reached
}

func TestLinks(t *testing.T) {
	links := 0
	for _, name := range ovctest.Files(t) {
		if strings.HasSuffix(name, ".md") && !strings.HasPrefix(name, "dist/") {
			broken, reached := follow(t, os.DirFS(ovctest.Root(t)), name)
			if links += len(reached); len(broken) > 0 {
				t.Errorf("in %s, these lead nowhere: %q", name, broken)
			}
		}
	}
	if links == 0 {
		t.Error("no link was found")
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	files := fstest.MapFS{
		"docs/a.md": {Data: []byte("# A\n[1](b.md#the-best-flag) [2](b.md#x-1) [3](#a) [4](../docs) [5](https://example.com/c.md) `[6](c.md)`\n" +
			"![7](c.png) [8](b.md#comment) [9](#x)\n\n[10]: b.md#x-2\n")},
		"docs/b.md": {Data: []byte("## The `best` flag!\n# X\n# X\n```sh\n# comment\n```\n")},
	}
	if broken, _ := follow(t, files, "docs/a.md"); !slices.Equal(broken, []string{"c.png", "b.md#comment", "#x", "b.md#x-2"}) {
		t.Errorf("broken: %q", broken)
	}
}
