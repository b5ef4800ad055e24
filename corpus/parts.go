package corpus

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"ovc.example/ovc/corpus/internal/catalog"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic"
)

// nameFiles fills in the files of the clusters whose first member is r, at the given position.
func (l *Library) nameFiles(ctx context.Context, r *catalog.Record, position int, clusters []Cluster, places []ranges.Set) error {
	var wanted ranges.Set
	for i, c := range clusters {
		if c.Members[0] == position {
			wanted = wanted.Union(places[i])
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	img, err := l.openCurrent(ctx, r)
	if errors.Is(err, ErrStale) {
		return nil // Its State says so.
	} else if err != nil {
		return err
	}
	defer img.Close()
	disk, err := semantic.Inspect(ctx, img, semantic.Options{})
	if err != nil {
		return err
	}
	owners := disk.Owners(ctx, wanted)
	for i, c := range clusters {
		if c.Members[0] != position {
			continue
		}
		files, folders := map[string]int64{}, map[string]int64{}
		for _, owner := range owners {
			if bytes := (ranges.Set{owner.Range}).Intersect(places[i].From(owner.Start)).Bytes(); bytes > 0 {
				files[owner.Path] += bytes
				folders[folderOf(owner.Path)] += bytes
			}
		}
		if free := places[i].Intersect(disk.Free).Bytes(); free > 0 {
			folders["[free space]"] = free
		}
		clusters[i].Files, clusters[i].Folders = largestParts(files), largestParts(folders)
	}
	return nil
}

// folderOf is a file's folder to a depth of three, which mostly names a package.
// Metadata, whose names are in brackets, stands for itself.
func folderOf(file string) string {
	if !strings.HasPrefix(file, "/") {
		return file
	}
	steps := strings.Split(path.Dir(file), "/")
	return strings.Join(steps[:min(len(steps), 4)], "/")
}

func largestParts(sizes map[string]int64) (parts []Part) {
	paths := slices.SortedFunc(maps.Keys(sizes), func(a, b string) int { return cmp.Or(cmp.Compare(sizes[b], sizes[a]), cmp.Compare(a, b)) })
	for _, path := range paths[:min(len(paths), listedParts)] {
		parts = append(parts, Part{path, sizes[path]})
	}
	return parts
}
