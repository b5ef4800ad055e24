package overlay

import (
	"cmp"
	"slices"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/notes"
)

// Owner is a file of the guest, or a set of its pages with one purpose. Class
// and Name come from the guest and may hold any bytes.
type Owner struct {
	// Image is the name of the image that holds it.
	Image string `json:"image"`
	// Class is "file", a class of memory page, or "" when it is not known.
	Class string `json:"class"`
	// Name is a path, a slab cache or a process, or "".
	Name string `json:"name"`
	// Stored is its bytes in segments, before compression.
	Stored int64 `json:"stored"`
	// Cost is its estimated share of the overlay's bytes.
	Cost int64 `json:"cost"`
}

func ownersOf(described *notes.Notes, index *format.Index) []Owner {
	var owners []Owner
	numbers := map[Owner]int{}
	for _, run := range described.Runs {
		key := Owner{Image: index.Images[run.Image].Name, Class: run.Class, Name: run.Name}
		number, known := numbers[key]
		if !known {
			number, numbers[key], owners = len(owners), len(owners), append(owners, key)
		}
		owners[number].Stored += run.Len
		owners[number].Cost += run.Cost
	}
	slices.SortStableFunc(owners, func(a, b Owner) int { return cmp.Compare(b.Cost, a.Cost) })
	return owners
}
