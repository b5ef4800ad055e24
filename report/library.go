package report

import (
	"encoding/json"
	"slices"

	"ovc.example/ovc/corpus"
	"ovc.example/ovc/internal/chunk"
)

// Library is the report on what a set of images share. docs/library.md describes each part.
type Library struct{ content libraryContent }

// libraryContent is what every form shows. Its JSON is promised.
type libraryContent struct {
	Name   string        `json:"name"`
	Totals libraryTotals `json:"totals"`
	// Images are ordered by family, and the rows and columns of Shared with them.
	Images      []libraryImage   `json:"images"`
	Shared      [][]int64        `json:"shared_bytes"`
	Clusters    []libraryCluster `json:"largest_clusters"`
	Occurrences []occurrence     `json:"occurrences"`
	Advice      advice           `json:"advice"`
}

type libraryTotals struct {
	Nominal  int64   `json:"nominal_bytes"`
	NonZero  int64   `json:"non_zero_bytes"`
	InUse    int64   `json:"in_use_bytes"`
	Unique   int64   `json:"unique_bytes"`
	Ratio    float64 `json:"dedup_ratio"`
	Index    int64   `json:"index_bytes"`
	Clusters int     `json:"clusters"`
	Families int     `json:"families"`
}

type libraryImage struct {
	corpus.Image
	Family    int   `json:"family"`
	Shared    int64 `json:"shared_bytes"`
	Exclusive int64 `json:"exclusive_bytes"`
	// Nearest is empty for an image that shares nothing.
	Nearest    string  `json:"nearest"`
	Similarity float64 `json:"nearest_similarity"`
	// Base is what the advice would make it an overlay of, or empty.
	Base    string `json:"advised_base"`
	Overlay int64  `json:"advised_overlay_bytes"`
}

type libraryCluster struct {
	Bytes   int64         `json:"bytes"`
	Members []string      `json:"members"`
	Folders []corpus.Part `json:"folders"`
	Files   []corpus.Part `json:"files"`

	rows []int // of the members, rising
}

// occurrence is the distinct blocks that exactly so many images hold.
type occurrence struct {
	Images int   `json:"images"`
	Blocks int64 `json:"blocks"`
	Bytes  int64 `json:"bytes"`
}

// OfLibrary reports, under the given name, on a survey as corpus.Library.Survey made it.
func OfLibrary(name string, survey *corpus.Survey) *Library {
	c := libraryContent{Name: name, Images: []libraryImage{}, Shared: [][]int64{}, Clusters: []libraryCluster{}, Occurrences: []occurrence{}}
	c.Totals.Index, c.Totals.Clusters = survey.IndexSize, survey.Clusters
	families := familiesOf(survey.Shared)
	order := slices.Concat(families...)
	for family, members := range families {
		for _, i := range members {
			img := survey.Images[i]
			c.Images = append(c.Images, libraryImage{Image: img, Family: family + 1, Shared: survey.Shared[i][i] - survey.Exclusive[i], Exclusive: survey.Exclusive[i]})
			row := make([]int64, len(order))
			for column, j := range order {
				row[column] = survey.Shared[i][j]
			}
			c.Shared = append(c.Shared, row)
			c.Totals.Nominal += img.Size
			c.Totals.NonZero += img.NonZero
			c.Totals.InUse += img.InUse
			c.Totals.Unique += img.Owned
		}
	}
	c.Totals.Families, c.Totals.Ratio = len(families), 1
	if c.Totals.Unique > 0 {
		c.Totals.Ratio = float64(c.Totals.NonZero) / float64(c.Totals.Unique)
	}
	for i, blocks := range survey.Occurrences {
		c.Occurrences = append(c.Occurrences, occurrence{i + 1, blocks, blocks * chunk.Size})
	}
	for _, cluster := range survey.Largest {
		listed := libraryCluster{Bytes: cluster.Bytes, Folders: append([]corpus.Part{}, cluster.Folders...), Files: append([]corpus.Part{}, cluster.Files...)}
		for row, i := range order {
			if slices.Contains(cluster.Members, i) {
				listed.Members, listed.rows = append(listed.Members, c.Images[row].Name), append(listed.rows, row)
			}
		}
		c.Clusters = append(c.Clusters, listed)
	}
	c.findNeighbours()
	c.advise()
	return &Library{c}
}

func (c *libraryContent) findNeighbours() {
	for i := range c.Images {
		for j, other := range c.Images {
			if s := similarity(c.Shared, i, j); i != j && s > c.Images[i].Similarity {
				c.Images[i].Nearest, c.Images[i].Similarity = other.Name, s
			}
		}
	}
}

// MarshalJSON gives the whole report, of which the other forms show parts.
func (l *Library) MarshalJSON() ([]byte, error) { return json.Marshal(l.content) }
