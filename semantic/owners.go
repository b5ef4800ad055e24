package semantic

import (
	"cmp"
	"context"
	"slices"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

// Owner says what a range of the disk belongs to.
type Owner struct {
	image.Range

	// Path is that of a file or folder, from the root of its filesystem, or a
	// name in brackets for metadata, such as "[journal]". Control characters
	// and invalid UTF-8 in it are replaced by U+FFFD.
	Path string `json:"path"`

	// Offset is where in that file the range starts.
	Offset int64 `json:"offset"`
}

// Owners returns the owners of the wanted ranges of the disk, on ext and NTFS.
// They are sorted, do not overlap and lie within wanted. Bytes whose owner
// cannot be found are left out. A file with several names gets one of them.
func (d *Disk) Owners(ctx context.Context, wanted []image.Range) []Owner {
	set := ranges.Of(slices.Clone(wanted))
	var owners []Owner
	for _, n := range d.nodes {
		owners = n.appendOwners(ctx, owners, set)
	}
	slices.SortFunc(owners, func(a, b Owner) int {
		if a.Start != b.Start {
			return cmp.Compare(a.Start, b.Start)
		}
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.End, b.End), cmp.Compare(a.Offset, b.Offset))
	})
	return withoutOverlaps(owners)
}

func (n *node) appendOwners(ctx context.Context, owners []Owner, wanted ranges.Set) []Owner {
	inside := n.dev.FromDisk(wanted)
	if n.Owners == nil || len(inside) == 0 {
		return owners
	}
	found := volume.NewCollector(inside)
	_ = guard(func() error { n.Owners(ctx, found); return nil }) // What was found still stands.
	owners = slices.Grow(owners, found.Len())
	for o := range found.Owners {
		for piece := range n.dev.Pieces(o.Range) {
			owners = append(owners, Owner{piece.Range, o.Path, o.Offset + piece.Offset - o.Start})
		}
	}
	return owners
}

// withoutOverlaps gives bytes that are shared to the first of their sorted owners.
func withoutOverlaps(owners []Owner) []Owner {
	kept := owners[:0]
	var end int64
	for _, o := range owners {
		if shared := end - o.Start; shared > 0 {
			o.Start, o.Offset = end, o.Offset+shared
		}
		if o.Len() > 0 {
			kept, end = append(kept, o), o.End
		}
	}
	return kept
}
