package volume

import (
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
)

func TestFilesThatShareAllBlocks(t *testing.T) {
	const files, wantedRanges = 1000, 1000
	var wanted ranges.Set
	for i := range int64(wantedRanges) {
		wanted = wanted.Append(2*i, 2*i+1)
	}
	found := NewCollector(wanted)
	for file := range int64(files) {
		found.AddFile(file, image.Range{End: 2 * wantedRanges}, 0)
	}
	var owned []image.Range
	for o := range found.Owners {
		owned = append(owned, o.Range)
	}
	if count := len(owned); count > files*wantedRanges/3 || ranges.Of(owned).Bytes() != wanted.Bytes() {
		t.Errorf("there are %d owners, or some wanted bytes have none", count)
	}
}
