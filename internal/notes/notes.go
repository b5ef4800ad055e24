// Package notes is the optional last part of an overlay, which says whose the
// stored bytes are and what they cost. Only reports and reordering read it.
package notes

import (
	"math"
	"slices"

	"ovc.example/ovc/internal/codec"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
)

// FileClass is the class of a disk's files and folders.
const FileClass = "file"

// Owner is what a stretch of the store belongs to. Both names come from the
// guest or from the file, so they may hold any bytes.
type Owner struct {
	// Class is FileClass, a class of memory page, or "" when it is not known.
	Class string
	// Name is a path, a slab cache or a process, or "".
	Name string
	// Stride is the size of the records that the owner holds, or 0.
	Stride int
}

// Run is a stretch of the store with one owner, in one image.
type Run struct {
	Owner
	Image int
	Len   int64
	// Cost is the run's estimated share of its segments' packed bytes.
	Cost int64
}

// Coding says how the store's bytes are made.
type Coding struct {
	// Copied and Delta are bytes taken from a base or another segment, as they
	// are or with differences. The rest are literals.
	Copied, Delta int64
}

// Notes describes a store.
type Notes struct {
	Coding Coding
	// Runs cover the store, in its order.
	Runs []Run
}

// Add appends a run, or lengthens the last one if it has the same owner.
func (n *Notes) Add(run Run) {
	if last := len(n.Runs) - 1; last >= 0 && n.Runs[last].Owner == run.Owner && n.Runs[last].Image == run.Image {
		n.Runs[last].Len += run.Len
		n.Runs[last].Cost += run.Cost
		return
	}
	n.Runs = append(n.Runs, run)
}

// Limits that keep the memory for notes in proportion to the file.
const (
	maxNameLength = 4096
	maxNameBytes  = 128 << 20
	maxRuns       = 1 << 21
)

// Marshal returns the packed notes, or nil if they are over the format's limits.
func (n *Notes) Marshal() []byte {
	type key struct {
		Owner
		image int
	}
	var names, prefixes, references, lengths, costs wire.Writer
	numbers := map[key]int{}
	var last Owner
	nameBytes := 0
	for _, run := range n.Runs {
		number, known := numbers[key{run.Owner, run.Image}]
		references.Count(number)
		if !known {
			numbers[key{run.Owner, run.Image}] = len(numbers) + 1
			prefixes.Count(run.Image)
			prefixes.Count(run.Stride)
			last.Class = appendName(&prefixes, &names, run.Class, last.Class)
			last.Name = appendName(&prefixes, &names, run.Name, last.Name)
			nameBytes += len(last.Class) + len(last.Name)
		}
		lengths.Size(run.Len)
		costs.Number(run.Cost)
	}
	var all wire.Writer
	all.Number(n.Coding.Copied)
	all.Number(n.Coding.Delta)
	for _, column := range []wire.Writer{references, lengths, costs, prefixes, names} {
		all.Block(column)
	}
	if len(all) > format.MaxNotesSize/2 || len(n.Runs) > maxRuns || nameBytes > maxNameBytes {
		return nil
	}
	return pack(all)
}

func pack(table []byte) (packed wire.Writer) {
	packed.Count(len(table))
	packed.Raw(codec.PackTable(table))
	return packed
}

// appendName writes name as a change to the previous one and returns what it wrote.
func appendName(prefixes, names *wire.Writer, name, previous string) string {
	name = name[:min(len(name), maxNameLength)]
	shared := 0
	for shared < min(len(name), len(previous)) && name[shared] == previous[shared] {
		shared++
	}
	prefixes.Count(shared)
	prefixes.Count(len(name) - shared)
	names.Raw([]byte(name[shared:]))
	return name
}

func readName(prefixes, names *wire.Reader, previous string) string {
	shared := prefixes.Count(len(previous))
	return previous[:shared] + string(names.Raw(prefixes.Count(maxNameLength-shared)))
}

// Unmarshal reads the packed notes of an overlay.
func Unmarshal(packed []byte, index *format.Index) (*Notes, error) {
	outer := wire.NewReader(packed)
	size := outer.Number(format.MaxNotesSize)
	all, err := codec.UnpackTable(outer.Raw(outer.Len()), size)
	if err != nil {
		return nil, format.Damaged("notes", err)
	}
	r := wire.NewReader(all)
	left := index.StoreSize()
	n := &Notes{Coding: Coding{Copied: r.Number(left)}}
	n.Coding.Delta = r.Number(left - n.Coding.Copied)
	references, lengths, costs, prefixes, names := r.Section(), r.Section(), r.Section(), r.Section(), r.Section()
	n.Runs = slices.Grow(n.Runs, min(references.Len(), maxRuns+1))
	var firstRuns []int32 // of each owner
	var last Run          // of the newest owner
	nameBytes, costLeft := 0, index.FileSize()
	for references.Len() > 0 {
		var run Run
		if number := references.Count(len(firstRuns)); number > 0 {
			run = n.Runs[firstRuns[number-1]]
		} else {
			run.Image = prefixes.Count(len(index.Images) - 1)
			run.Stride = prefixes.Count(math.MaxInt32)
			run.Class = readName(prefixes, names, last.Class)
			run.Name = readName(prefixes, names, last.Name)
			nameBytes += len(run.Class) + len(run.Name)
			last, firstRuns = run, append(firstRuns, int32(len(n.Runs)))
		}
		run.Len, run.Cost = lengths.Size(left), costs.Number(costLeft)
		left, costLeft = left-run.Len, costLeft-run.Cost
		n.Runs = append(n.Runs, run)
		if len(n.Runs) > maxRuns || nameBytes > maxNameBytes {
			r.Fail("they name too many owners")
		}
	}
	if left != 0 {
		r.Fail("they do not cover the store")
	}
	// What follows the columns is left for later releases.
	for _, column := range []*wire.Reader{lengths, costs, prefixes, names} {
		column.End()
	}
	if r.Err() != nil {
		return nil, format.Damaged("notes", r.Err())
	}
	return n, nil
}
