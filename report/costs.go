package report

import (
	"cmp"
	"slices"
	"strings"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/overlay"
)

// listed is the most rows in a list of costs.
const listed = 10

// Classes that the notes do not have.
const (
	folderClass   = "folder"
	metadataClass = "filesystem metadata"
)

const estimateNote = "Costs are estimates: each segment's packed bytes are shared among the files and pages in it."

// subject is something that costs overlay bytes: an owner, a folder or a class.
type subject struct {
	Image string `json:"image"`
	Class string `json:"class"`
	Name  string `json:"name"`
}

// entry is a subject with its bytes before compression and its estimated cost.
type entry struct {
	subject
	// Rest marks a folder that leaves out its subfolders with entries of their own.
	Rest   bool  `json:"rest,omitempty"`
	Stored int64 `json:"stored"`
	Cost   int64 `json:"cost"`
	// oldCost is the cost in the overlay compared against, and 0 outside a comparison.
	oldCost int64
}

func (e entry) isFile() bool { return e.Class == notes.FileClass }

func (e entry) isPages() bool {
	return !slices.Contains([]string{"", notes.FileClass, folderClass, metadataClass}, e.Class)
}

// weight ranks entries: by cost, or in a comparison by how far the cost moved.
func (e entry) weight() int64 { return max(e.Cost-e.oldCost, e.oldCost-e.Cost) }

func (e *entry) add(other entry) {
	e.Stored += other.Stored
	e.Cost += other.Cost
	e.oldCost += other.oldCost
}

// label says what the entry is within its image.
func (e entry) label() string {
	switch {
	case e.Rest:
		return e.Name + " (the rest)"
	case e.Name == "" && e.isFile():
		return "files"
	case e.Name == "":
		return cmp.Or(e.Class, "unclassified")
	case e.isPages():
		return e.Class + ": " + e.Name
	}
	return e.Name
}

func ownersOf(info *overlay.Info) []entry {
	owners := make([]entry, len(info.Owners))
	for i, owner := range info.Owners {
		owners[i] = entry{subject: subject{owner.Image, owner.Class, owner.Name}, Stored: owner.Stored, Cost: owner.Cost}
		if owners[i].isFile() && !strings.Contains(owner.Name, "/") {
			owners[i].Class = metadataClass
		}
	}
	return owners
}

// imageCosts stands in for missing notes: it shares each segment among the images by length.
func imageCosts(index *format.Index) []entry {
	entries := make([]entry, len(index.Images))
	for i, img := range index.Images {
		entries[i].Image = img.Name
	}
	places := format.PlacesOf(index.Images, format.Stored)
	for _, segment := range index.Segments {
		packed, size := segment.Packed, segment.Size
		for place := range places.Within(segment.Start, segment.End()) {
			cost := packed * place.Len / size
			entries[place.Image].add(entry{Stored: place.Len, Cost: cost})
			packed, size = packed-cost, size-place.Len
		}
	}
	return entries
}

// merge adds up the entries that have the same subject once they pass through key.
func merge(entries []entry, key func(subject) subject) (sums []entry) {
	numbers := map[subject]int{}
	for _, e := range entries {
		s := key(e.subject)
		if _, known := numbers[s]; !known {
			numbers[s], sums = len(sums), append(sums, entry{subject: s})
		}
		sums[numbers[s]].add(e)
	}
	return sums
}

func classesOf(owners []entry) []entry {
	return merge(owners, func(s subject) subject { return subject{Image: s.Image, Class: s.Class} })
}

func filter(entries []entry, keep func(entry) bool) (kept []entry) {
	for _, e := range entries {
		if keep(e) {
			kept = append(kept, e)
		}
	}
	return kept
}

// costliest returns the entries to list, with names that are safe to show.
func costliest(entries []entry) []entry {
	entries = filter(entries, func(e entry) bool { return e.weight() > 0 })
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(b.weight(), a.weight()) })
	top := make([]entry, min(listed, len(entries)))
	for i, e := range entries[:len(top)] {
		e.subject = subject{display.Text(e.Image), display.Text(e.Class), display.Text(e.Name)}
		top[i] = e
	}
	return top
}

// costTable lists entries of an overlay of the given size.
func costTable(title string, entries []entry, size int64) table {
	t := table{title: title, columns: []column{{"cost", number}, {"share", number}, {"stored", number}, {"image", name}, {"what", name}}}
	for _, e := range entries {
		t.add(display.Bytes(e.Cost), display.Share(e.Cost, size), display.Bytes(e.Stored), e.Image, e.label())
	}
	return t
}

// ranking is a titled list of entries.
type ranking struct {
	title   string
	entries []entry
}

func (c *content) rankings() []ranking {
	return []ranking{{"Cost by class", c.Classes}, {"Costliest folders", c.Folders}, {"Costliest files", c.Files}, {"Costliest memory", c.Memory}}
}
