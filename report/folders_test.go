package report

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func fileEntry(image, name string, cost int64) entry {
	return entry{subject: subject{image, "file", name}, Cost: cost}
}

func TestFoldersAreTheInformativeOnes(t *testing.T) {
	files := []entry{fileEntry("d", "/usr/lib/python/numpy/core.so", 5000), fileEntry("d", "/usr/lib/libc.so", 3000)}
	for i := range 200 {
		files = append(files, fileEntry("d", fmt.Sprintf("/usr/share/locale/%d/app.mo", i), 10))
	}
	var got []string
	for _, e := range costliest(foldersOf(files)) {
		got = append(got, fmt.Sprint(e.Name, " ", e.Cost, " ", e.Rest))
	}
	if want := []string{"/usr/lib/python/numpy/ 5000 false", "/usr/lib/ 3000 true", "/usr/share/locale/ 2000 false"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachFileCountsInItsNearestListedFolder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		files := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) entry {
			return fileEntry(rapid.StringMatching(`[xy]`).Draw(t, "image"), rapid.StringMatching(`[ab./]{0,3}/[ab./]{0,5}`).Draw(t, "name"), rapid.Int64Range(0, 1000).Draw(t, "cost"))
		}), 0, 80).Draw(t, "files")
		folders := foldersOf(files)
		want := map[subject]int64{}
		for _, file := range files {
			var nearest subject
			for _, f := range folders {
				if f.Image == file.Image && strings.HasPrefix(file.Name, f.Name) && len(f.Name) > len(nearest.Name) {
					nearest = f.subject
				}
			}
			want[nearest] += file.Cost
		}
		for _, f := range folders {
			if f.Cost != want[f.subject] || len(folders) > listed {
				t.Fatalf("%+v, one of %d, should cost %d", f, len(folders), want[f.subject])
			}
		}
	})
}
