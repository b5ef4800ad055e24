package semantic

import (
	"cmp"
	"errors"

	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/lvm"
	"ovc.example/ovc/semantic/internal/signature"
	"ovc.example/ovc/semantic/internal/volume"
)

// addLogicalVolumes gives the physical volumes among nodes their children.
func addLogicalVolumes(disk image.Image, nodes []*node) {
	var physicals []*lvm.Physical
	nodeOf := map[*lvm.Physical]*node{}
	for _, n := range nodes {
		if n.format != signature.LVM {
			continue
		}
		p, err := lvm.ReadPhysical(n.dev)
		if n.failed = err; err == nil {
			n.failed = errors.New("it belongs to no volume group that is described on this disk")
			physicals, nodeOf[p] = append(physicals, p), n
		}
	}
	var groups []*lvm.Group
	grouped := map[*lvm.Physical]bool{}
	for _, p := range physicals {
		if grouped[p] {
			continue
		}
		group, err := lvm.ReadGroup(p, physicals)
		if err != nil {
			nodeOf[p].failed = err
		}
		if group == nil {
			continue
		}
		for _, m := range group.Members {
			if grouped[m.Physical] {
				nodeOf[m.Physical].hold(errors.New("two volume groups claim one physical volume"))
			}
			grouped[m.Physical] = true
		}
		groups = append(groups, group)
	}
	for _, group := range groups {
		addGroup(disk, group, nodeOf)
	}
}

func addGroup(disk image.Image, group *lvm.Group, nodeOf map[*lvm.Physical]*node) {
	doubt := group.Doubt
	for _, m := range group.Members {
		doubt = cmp.Or(doubt, nodeOf[m.Physical].held)
	}
	for _, m := range group.Members {
		n := nodeOf[m.Physical]
		n.Label, n.Used, n.Free, n.failed = group.Name, m.Used, m.Free, nil
		n.Searched = group.Doubt == nil // its logical volumes answer for it
		n.hold(doubt)
	}
	for _, l := range group.Logicals {
		home := nodeOf[l.Home]
		n := newNode(group.Name+"/"+l.Name, volume.New(disk, l.Pieces...), home.start)
		if len(l.Pieces) > 0 {
			n.start = l.Pieces[0].Start
		} else {
			n.size, n.Searched = l.Size, false
		}
		if n.format == signature.LVM {
			n.hold(errors.New("it is an LVM physical volume within another"))
		}
		n.held = cmp.Or(doubt, l.Doubt, n.held)
		home.children = append(home.children, n)
	}
}
