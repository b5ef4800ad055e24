package report

import (
	"cmp"
	"slices"
	"strings"
)

// foldersOf rolls files up into folders that count no file twice. A folder gets
// an entry when it is heavy enough without those of its subfolders that have
// one, so /usr appears only for what is spread thinly beneath it. The bar is
// raised until the entries fit a list.
func foldersOf(owners []entry) []entry {
	files := filter(owners, entry.isFile)
	slices.SortFunc(files, func(a, b entry) int { return cmp.Or(cmp.Compare(a.Image, b.Image), cmp.Compare(a.Name, b.Name)) })
	const finestShare = 100
	for bar := weightOf(files)/finestShare + 1; ; bar += bar/4 + 1 {
		r := rollup{bar: bar}
		r.visit(files, "")
		if len(r.folders) <= listed {
			return r.folders
		}
	}
}

func weightOf(entries []entry) (weight int64) {
	for _, e := range entries {
		weight += e.weight()
	}
	return weight
}

type rollup struct {
	bar     int64
	folders []entry
}

// visit lists what is heavy among the sorted files beneath folder, which is ""
// or ends in a slash. It returns the sum and the weight of what it did not list.
func (r *rollup) visit(files []entry, folder string) (rest entry, weight int64) {
	before := len(r.folders)
	for len(files) > 0 {
		first := files[0]
		depth := strings.IndexByte(first.Name[len(folder):], '/') + 1
		child := first.Name[len(folder):][:depth]
		count := 1
		for depth > 0 && count < len(files) && files[count].Image == first.Image && strings.HasPrefix(files[count].Name[len(folder):], child) {
			count++
		}
		group := files[:count]
		groupWeight := weightOf(group)
		if depth > 0 && groupWeight >= r.bar {
			var unlisted entry
			unlisted, groupWeight = r.visit(group, first.Name[:len(folder)+depth])
			group = []entry{unlisted}
		}
		for _, e := range group {
			rest.add(e)
		}
		rest.Image, weight, files = first.Image, weight+groupWeight, files[count:]
	}
	if folder == "" || weight < r.bar {
		return rest, weight
	}
	rest.Class, rest.Name, rest.Rest = folderClass, folder, len(r.folders) > before
	r.folders = append(r.folders, rest)
	return entry{}, 0
}
