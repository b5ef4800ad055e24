package volume

import (
	"fmt"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
)

// A path starts anew at a folder's number beyond these limits, as folders may form a loop.
const (
	maxDepth      = 256
	maxPathLength = 4096
)

// maxSharedCuts bounds the pieces that files add by sharing the same wanted ranges.
const maxSharedCuts = 1 << 18

// Owner names what a range of a volume belongs to.
type Owner struct {
	image.Range
	Path   string
	Offset int64 // in the file
}

// entry is a file, a folder or a named structure.
type entry struct {
	number, parent int64
	name, path     string
	linked         bool
}

type piece struct {
	image.Range
	offset int64
	entry  int
}

// Collector gathers the owners of some ranges. It holds the names of folders
// and of the files that own such a range, and of no others.
type Collector struct {
	wanted   ranges.Set
	cutsLeft int // unless files share blocks, each wanted range cuts one run at most
	pieces   []piece
	entries  []entry
	byNumber map[int64]int
	byName   map[string]int
}

// NewCollector returns a collector for the owners of wanted.
func NewCollector(wanted ranges.Set) *Collector {
	return &Collector{wanted: wanted, cutsLeft: len(wanted) + maxSharedCuts, byNumber: map[int64]int{}, byName: map[string]int{}}
}

// AddNamed records that r belongs to the named structure, at offset in it.
func (c *Collector) AddNamed(name string, r image.Range, offset int64) {
	if _, known := c.byName[name]; !known {
		c.byName[name], c.entries = len(c.entries), append(c.entries, entry{path: name})
	}
	c.add(c.byName[name], r, offset)
}

// AddFile records that r belongs to the file with that number, at offset in it.
func (c *Collector) AddFile(file int64, r image.Range, offset int64) {
	if c.wanted.Overlaps(r.Start, r.End) {
		c.add(c.index(file), r, offset)
	}
}

// AddFolder asks for the name of a folder, which the paths of others may need.
func (c *Collector) AddFolder(folder int64) { c.index(folder) }

func (c *Collector) index(number int64) int {
	i, known := c.byNumber[number]
	if !known {
		i = len(c.entries)
		c.byNumber[number], c.entries = i, append(doubled(c.entries), entry{number: number})
	}
	return i
}

func (c *Collector) add(entry int, r image.Range, offset int64) {
	for i, w := range c.wanted.From(r.Start) {
		if w.Start >= r.End || i > 0 && c.cutsLeft == 0 {
			break
		}
		if i > 0 {
			c.cutsLeft--
		}
		part := image.Range{Start: max(r.Start, w.Start), End: min(r.End, w.End)}
		c.pieces = append(doubled(c.pieces), piece{part, offset + part.Start - r.Start, entry})
	}
}

// doubled makes room in a full list. append grows a long one by a quarter, and so copies more.
func doubled[T entry | piece](list []T) []T {
	if len(list) < cap(list) {
		return list
	}
	return append(make([]T, 0, 2*len(list)+1), list...)
}

// Link gives a file or folder its name, if that is needed and it has none yet.
// The root is its own parent.
func (c *Collector) Link(file, parent int64, name func() string) {
	if i, needed := c.byNumber[file]; needed && !c.entries[i].linked {
		c.entries[i] = entry{number: file, parent: parent, name: Printable(name()), linked: true}
	}
}

// Len is the number of owners.
func (c *Collector) Len() int { return len(c.pieces) }

// Owners yields what was gathered, in no order.
func (c *Collector) Owners(yield func(Owner) bool) {
	for _, p := range c.pieces {
		if !yield(Owner{p.Range, c.path(&c.entries[p.entry], 0), p.offset}) {
			return
		}
	}
}

func (c *Collector) path(e *entry, depth int) string {
	if e.path != "" {
		return e.path
	}
	path := "/"
	if !e.linked || e.parent != e.number {
		parent, known := c.byNumber[e.parent]
		if known && e.linked && depth < maxDepth {
			path = strings.TrimSuffix(c.path(&c.entries[parent], depth+1), "/") + "/" + e.name
		}
		if path == "/" || len(path) > maxPathLength {
			path = fmt.Sprintf("[inode %d]", e.number)
		}
	}
	e.path = path
	return path
}
