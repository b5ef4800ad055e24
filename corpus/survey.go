package corpus

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"ovc.example/ovc/corpus/internal/hashfile"
	"ovc.example/ovc/internal/ranges"
)

// How much a Survey lists.
const (
	listedClusters = 12
	listedLone     = 4 // of them with one member, which Exclusive covers too
	listedParts    = 3
)

// Survey is what the images of a library share. It refers to them by their place in Images.
type Survey struct {
	// Images are as List gives them.
	Images []Image
	// Shared[i][j] is the bytes of the distinct blocks that both i and j hold.
	Shared [][]int64
	// Exclusive[i] is the bytes of the distinct blocks that only i holds.
	Exclusive []int64
	// Occurrences[n-1] is the number of distinct blocks that exactly n images hold.
	Occurrences []int64
	// Clusters is their number, and Largest the largest few. Of those with one
	// member, it has only the four largest.
	Clusters int
	Largest  []Cluster
	// IndexSize is the size of the library's own files.
	IndexSize int64
	// Files are the paths of all files that the images are read from, and of the library's own.
	Files []string
}

// Cluster is the distinct blocks that exactly the same images hold.
type Cluster struct {
	// Members are places in Survey.Images, rising.
	Members []int
	Bytes   int64
	// Folders and Files are those with most of its bytes, in its first member.
	// There are none if that image is stale, or has no filesystem that can be read.
	Folders, Files []Part
}

// Part is a file or folder, and how many bytes of a cluster it has.
type Part struct {
	Path  string `json:"path"`
	Bytes int64  `json:"bytes"`
}

// Survey works out the clusters. It reads images only for the names of their files.
func (l *Library) Survey(ctx context.Context) (*Survey, error) {
	s, x, err := l.indexed(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	n, partition := len(s.Records), x.maps.Partition()
	survey := &Survey{Images: describeAll(s.Records), Exclusive: make([]int64, n), Occurrences: make([]int64, n), Clusters: partition.Len()}
	positions := map[int]int{}
	for i, r := range s.Records {
		positions[r.Number], survey.Shared = i, append(survey.Shared, make([]int64, n))
		survey.IndexSize += r.Owned * (hashfile.HashSize + hashfile.SumSize)
		survey.Files = append(survey.Files, s.hashPath(r.HashFile))
		for _, stamp := range r.Stamps {
			survey.Files = append(survey.Files, stamp.Path)
		}
	}
	survey.Files = append(survey.Files, filepath.Join(s.dir, catalogFile))
	if info, err := os.Stat(filepath.Join(s.dir, catalogFile)); err == nil {
		survey.IndexSize += info.Size()
	}
	membersOf := func(cluster int) []int {
		members := partition.Members(cluster)
		for i, number := range members {
			members[i] = positions[number]
		}
		return members
	}
	bySize := make([]int, partition.Len())
	for cluster := 0; cluster < partition.Len() && ctx.Err() == nil; cluster++ {
		bySize[cluster] = cluster
		survey.count(membersOf(cluster), partition.Blocks(cluster))
	}
	slices.SortFunc(bySize, func(a, b int) int { return cmp.Or(cmp.Compare(partition.Blocks(b), partition.Blocks(a)), a-b) })
	var places []ranges.Set
	lone := 0
	for _, cluster := range bySize {
		members := membersOf(cluster)
		if len(members) == 1 {
			if lone++; lone > listedLone {
				continue
			}
		}
		survey.Largest = append(survey.Largest, Cluster{Members: members, Bytes: partition.Blocks(cluster) * blockSize})
		if places = append(places, rangesOf(partition.Places(cluster))); len(places) == listedClusters {
			break
		}
	}
	for i, r := range s.Records {
		if err := errors.Join(ctx.Err(), l.nameFiles(ctx, r, i, survey.Largest, places)); err != nil {
			return nil, err
		}
	}
	return survey, nil
}

func (s *Survey) count(members []int, blocks int64) {
	s.Occurrences[len(members)-1] += blocks
	if len(members) == 1 {
		s.Exclusive[members[0]] += blocks * blockSize
	}
	for _, i := range members {
		row := s.Shared[i]
		for _, j := range members {
			row[j] += blocks * blockSize
		}
	}
}
