package volume

import (
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
)

// maxDepth ends the walk up a chain of folders, which may be a loop.
const maxDepth = 256

// Owner names what a range of a volume belongs to.
type Owner struct {
	image.Range
	Path   string
	Offset int64 // in the file

	file uint64
}

type link struct {
	parent uint64
	name   string
}

// Collector gathers the owners of some ranges. It holds the names of folders
// and of the files that own such a range, and of no others.
type Collector struct {
	wanted ranges.Set
	owners []Owner
	paths  map[uint64]string // has a key for each file that owns something
	links  map[uint64]link
}

// NewCollector returns a collector for the owners of wanted.
func NewCollector(wanted ranges.Set) *Collector {
	return &Collector{wanted: wanted, paths: map[uint64]string{}, links: map[uint64]link{}}
}

// AddNamed records that r belongs to the named structure, at offset in it.
func (c *Collector) AddNamed(name string, r image.Range, offset int64) {
	c.add(Owner{Range: r, Path: name, Offset: offset})
}

// AddFile records that r belongs to the file with that number, at offset in it.
func (c *Collector) AddFile(file uint64, r image.Range, offset int64) {
	if c.add(Owner{Range: r, Offset: offset, file: file}) {
		c.paths[file] = ""
	}
}

func (c *Collector) add(o Owner) bool {
	before := len(c.owners)
	for _, w := range c.wanted.From(o.Start) {
		if w.Start >= o.End {
			break
		}
		part := o
		part.Range = image.Range{Start: max(o.Start, w.Start), End: min(o.End, w.End)}
		part.Offset += part.Start - o.Start
		c.owners = append(c.owners, part)
	}
	return len(c.owners) > before
}

// Owns reports whether AddFile has found the file to own something wanted.
func (c *Collector) Owns(file uint64) bool {
	_, owns := c.paths[file]
	return owns
}

// Link gives a file or folder its name, unless it has one. The root is its own parent.
func (c *Collector) Link(file, parent uint64, name string) {
	if _, named := c.links[file]; !named {
		c.links[file] = link{parent, Printable(name)}
	}
}

// Owners returns what was gathered, in no order.
func (c *Collector) Owners() []Owner {
	for file := range c.paths {
		c.paths[file] = c.path(file)
	}
	for i := range c.owners {
		if o := &c.owners[i]; o.Path == "" {
			o.Path = c.paths[o.file]
		}
	}
	return c.owners
}

func (c *Collector) path(file uint64) string {
	names := make([]string, 0, 16)
	for range maxDepth {
		l, named := c.links[file]
		if !named {
			break
		}
		if l.parent == file {
			slices.Reverse(names)
			return "/" + strings.Join(names, "/")
		}
		names, file = append(names, l.name), l.parent
	}
	names = append(names, fmt.Sprintf("[inode %d]", file))
	slices.Reverse(names)
	return strings.Join(names, "/")
}
