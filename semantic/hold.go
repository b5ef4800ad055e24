package semantic

import (
	"errors"
	"fmt"
	"slices"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

// minHidingPlace is the size from which an unreadable volume could hold a
// hibernated guest. Boot loader and reserved partitions are smaller.
const minHidingPlace = 32 << 20

// holdNeighbours holds the volumes that an oversized filesystem reaches into.
// Whoever wrote it may have put its data there.
func holdNeighbours(nodes []*node) {
	for _, big := range nodes {
		if big.Size <= big.size {
			continue
		}
		for _, n := range nodes {
			for piece := range n.dev.Pieces(n.dev.All()) {
				if n != big && piece.Start > big.start && piece.Start-big.start < big.Size {
					n.hold(fmt.Errorf("the filesystem in %s claims to reach into it", big.name))
				}
			}
		}
	}
}

// holdForHibernation holds what a hibernated guest may have cached. That guest
// will go on from a memory that nobody has looked at.
func holdForHibernation(nodes []*node, opts Options) {
	if i := slices.IndexFunc(nodes, func(n *node) bool { return n.Hibernated }); i >= 0 {
		for _, n := range nodes {
			n.hold(fmt.Errorf("%s holds a hibernated guest; shut it down fully", nodes[i].name))
		}
	}
	if opts.Running || opts.AssumeSynced {
		return
	}
	i := slices.IndexFunc(nodes, func(n *node) bool { return !n.Searched && n.size >= minHidingPlace })
	mounted := slices.IndexFunc(nodes, func(n *node) bool { return n.Mounted })
	if i < 0 || mounted < 0 {
		return
	}
	doubt := nodes[i].name + " could hide a hibernated guest; if not, pass --assume-synced"
	for _, n := range nodes {
		switch {
		case n.failed != nil:
		case n.Mounted:
			n.hold(fmt.Errorf("it was not unmounted, and %s", doubt))
		case n.format == signature.Swap: // It has no mark of its own for being in use.
			n.hold(fmt.Errorf("%s was not unmounted, and %s", nodes[mounted].name, doubt))
		}
	}
}

// settle returns the bytes of the disk that may be dropped from n.
func (n *node) settle(discarded ranges.Set) ranges.Set {
	var free ranges.Set
	var unsupported *volume.UnsupportedError
	switch {
	case n.held != nil:
	case n.failed == nil:
		free = n.dev.ToDisk(n.Unused)
	case errors.As(n.failed, &unsupported):
		free = n.dev.ToDisk(n.dev.FromDisk(discarded))
	}
	n.Unused, n.droppable = nil, free.Bytes()
	return free
}
