package emit

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"ovc.example/ovc/internal/notes"
	"ovc.example/ovc/internal/plan"
)

// groupSimilar sorts pieces so that like content lies together: by image, class
// and owner, with each owner's bytes in their own order.
func groupSimilar(pieces []plan.Piece, ranks []int32) {
	slices.SortFunc(pieces, func(a, b plan.Piece) int {
		return cmp.Or(
			cmp.Compare(a.Image, b.Image), cmp.Compare(ranks[a.Owner], ranks[b.Owner]),
			cmp.Compare(a.Position, b.Position), cmp.Compare(a.From, b.From))
	})
}

// rankOwners returns each owner's place in the order of groupSimilar.
func rankOwners(owners []plan.Owner, byFileType bool) []int32 {
	order, types := make([]int32, len(owners)), make([]string, len(owners))
	for i, owner := range owners {
		order[i] = int32(i)
		if owner.Class == notes.FileClass && byFileType {
			types[i] = fileType(owner.Name)
		}
	}
	slices.SortStableFunc(order, func(i, j int32) int {
		a, b := owners[i], owners[j]
		return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(types[i], types[j]), cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	ranks := make([]int32, len(owners))
	for rank, owner := range order {
		ranks[owner] = int32(rank)
	}
	return ranks
}

// fileType is the last extension of a file name that is not a version number.
func fileType(name string) string {
	return path.Ext(strings.TrimRight(path.Base(name), "0123456789."))
}
