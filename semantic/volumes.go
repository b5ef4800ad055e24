package semantic

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/partition"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	kindUnknown   = "unknown"
	kindAmbiguous = "ambiguous"
)

// node is a volume while it is being looked at.
type node struct {
	volume.Report
	name        string
	start, size int64
	dev         *volume.Device // empty for a logical volume that is not linear
	format      string         // its one signature, or ""
	children    []*node

	held      error // why its surroundings forbid dropping anything
	failed    error // why its content proves nothing
	droppable int64
}

func (n *node) reason() error { return cmp.Or(n.held, n.failed) }

func (n *node) hold(reason error) { n.held = cmp.Or(n.held, reason) }

// layout is the volumes of a disk, identified but not yet read.
type layout struct {
	table string
	top   []*node
}

func findVolumes(disk image.Image) layout {
	var found layout
	if err := guard(func() error { found = readLayout(disk); return nil }); err != nil {
		whole := &node{name: "disk", size: disk.Size(), dev: volume.Whole(disk), held: err}
		whole.Kind = kindUnknown
		return layout{top: []*node{whole}}
	}
	return found
}

func readLayout(disk image.Image) layout {
	whole := &node{name: "disk", size: disk.Size(), dev: volume.Whole(disk)}
	kinds := whole.identify()
	table, err := partition.Read(whole.dev, func(place image.Range) bool {
		found, err := signature.Find(volume.New(disk, place))
		return err == nil && len(found.Kinds) > 0
	})
	whole.hold(err)
	found := layout{top: []*node{whole}}
	if table != nil && len(table.Partitions) == 0 {
		whole.hold(errors.New("its partition table is empty"))
	} else if table != nil {
		found = layout{table: table.Kind}
		for _, p := range table.Partitions {
			n := newNode(fmt.Sprintf("partition %d", p.Number), volume.New(disk, p.Range), p.Start)
			n.Label = p.Label
			n.hold(p.Doubt)
			if len(kinds) > 0 {
				n.hold(fmt.Errorf("the disk has a partition table and also the signature of %s", strings.Join(kinds, " and ")))
			}
			found.top = append(found.top, n)
		}
	}
	addLogicalVolumes(disk, found.top)
	return found
}

// newNode identifies a volume that lies within the disk.
func newNode(name string, dev *volume.Device, start int64) *node {
	n := &node{name: name, start: start, size: dev.Size(), dev: dev}
	n.identify()
	if table, err := partition.Read(dev, func(image.Range) bool { return false }); table != nil || err != nil {
		n.hold(errors.New("it has a partition table of its own"))
	}
	return n
}

// identify sets the kind of n from its signatures, and returns them.
func (n *node) identify() []string {
	found, err := signature.Find(n.dev)
	n.Kind, n.Hibernated = kindUnknown, found.Hibernated
	switch {
	case err != nil:
		n.hold(err)
	case len(found.Kinds) == 0:
		n.Searched = found.Blank
		n.failed = volume.Unsupported("its content is not recognized")
	case slices.Contains(found.Kinds, signature.RAID):
		n.Kind = signature.RAID
		n.hold(errors.New("it is part of a RAID, whose members must stay in step"))
	case len(found.Kinds) > 1:
		n.Kind = kindAmbiguous
		n.hold(fmt.Errorf("it has the signatures of %s; erase the stale one with wipefs", strings.Join(found.Kinds, " and ")))
	default:
		n.Kind, n.format = found.Kinds[0], found.Kinds[0]
	}
	return found.Kinds
}

// flatten lists nodes and their children.
func flatten(nodes []*node) []*node {
	var all []*node
	for _, n := range nodes {
		all = append(append(all, n), n.children...)
	}
	return all
}

// guard runs a parser. Fuzz tests replace it.
var guard = recovering

// recovering turns a parser's panic into an error, since no disk may fail a compile.
func recovering(parse func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("ovc failed while reading it (%v); please report this", cause)
		}
	}()
	return parse()
}
