package limits

import (
	"slices"
	"testing"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

// Stored extents are the dearest, since a reader also lists them in the order of the store.
func TestTheMostStoredExtents(t *testing.T) {
	const count = format.MaxExtents
	const segments = count/format.MaxSegmentSize + 1 // one too many
	columns := blocks(repeated(count, byte(format.Stored)), repeated(count, size(1)...), nil, nil, repeated(count, 0), nil)
	t.Chdir(t.TempDir())
	testimage.WriteBytes(t, "hostile", overlay(
		section(segmentsTag, numbers(segments, 0), repeated(segments, slices.Concat(size(format.MaxSegmentSize), blob(nil))...)),
		section(imagesTag, numbers(1), identity("disk", count), numbers(0), columns),
	))
	wantRefusal(t, "verify hostile", "each stored byte once", 2300*mib)
}
