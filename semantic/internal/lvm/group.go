// Package lvm maps the linear logical volumes of LVM2 onto the disk.
package lvm

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/semantic/internal/volume"
)

const maxVolumes = 4096 // of each kind, in a group

var (
	errCopies  = volume.Damaged("the copies of its LVM metadata differ")
	errExtents = volume.Damaged("its LVM metadata has extents that overlap or lie outside their volume")
)

// Group is a volume group, as far as it is on this disk.
type Group struct {
	Name     string
	Members  []Member
	Logicals []Logical
	Doubt    error // why nothing in it may be dropped

	extentSize int64
	byName     map[string]*placed
}

// Member is a physical volume of a group.
type Member struct {
	*Physical
	Used, Free int64 // bytes of its extents
}

// Logical is a logical volume.
type Logical struct {
	Name   string
	Size   int64
	Pieces []image.Range // on the disk, in order; none unless it is linear and all here
	Home   *Physical     // where it starts, or else the group's first
	Doubt  error         // why nothing in it may be dropped
}

// placed is where a member's extents are.
type placed struct {
	*Physical
	start, extents int64
	taken          []image.Range
}

// ReadGroup returns the group that the metadata of first describes. Its members
// are among all. It returns nil if first keeps no metadata.
func ReadGroup(first *Physical, all []*Physical) (*Group, error) {
	if first.text == "" {
		return nil, nil
	}
	top, err := parseText(first.text)
	if err != nil {
		return nil, err
	}
	if len(top.sections) != 1 {
		return nil, errSyntax
	}
	root := top.sections[0]
	physicals, logicals := root.within("physical_volumes"), root.within("logical_volumes")
	if max(len(physicals), len(logicals)) > maxVolumes {
		return nil, fmt.Errorf("its volume group has over %d physical or logical volumes", maxVolumes)
	}
	g := &Group{Name: volume.Printable(root.name), extentSize: root.number("extent_size") * sectorSize, byName: map[string]*placed{}}
	if g.extentSize <= 0 {
		return nil, errSyntax
	}
	members := g.findMembers(physicals, first, all)
	if !slices.ContainsFunc(members, func(m *placed) bool { return m.Physical == first }) {
		return nil, volume.Damaged("its LVM metadata does not list it")
	}
	users := usersOf(logicals)
	for _, s := range logicals {
		l := g.readLogical(s)
		l.Home = cmp.Or(l.Home, first)
		if user := users[s.name]; user != "" {
			l.Doubt = cmp.Or(l.Doubt, fmt.Errorf("an LVM volume of type %s is built on it", user))
		}
		g.Logicals = append(g.Logicals, l)
	}
	for _, m := range members {
		g.account(m)
	}
	return g, nil
}

func (g *Group) doubt(reason error) { g.Doubt = cmp.Or(g.Doubt, reason) }

func (g *Group) findMembers(listed []*section, first *Physical, all []*Physical) []*placed {
	var members []*placed
	for _, s := range listed {
		id := strings.ReplaceAll(s.text("id"), "-", "")
		for _, p := range all {
			if p.id != id {
				continue
			}
			if g.byName[s.name] != nil || slices.ContainsFunc(members, func(m *placed) bool { return m.Physical == p }) {
				g.doubt(errors.New("two LVM physical volumes have the same UUID"))
			} else if p.text != "" && p.text != first.text {
				g.doubt(errCopies)
			}
			m := &placed{Physical: p, start: s.number("pe_start") * sectorSize, extents: s.number("pe_count")}
			if m.start < 0 || m.extents < 0 || m.start > p.dev.Size() || m.extents > (p.dev.Size()-m.start)/g.extentSize {
				g.doubt(errors.New("an LVM physical volume claims more than its partition"))
				m.extents = 0
			}
			g.byName[s.name], members = m, append(members, m)
		}
		// The absent volume could have newer metadata, with a snapshot in it.
		if g.byName[s.name] == nil || slices.Contains(s.values["flags"], "MISSING") {
			g.doubt(errors.New("its volume group has a physical volume that is damaged or not on this disk"))
		}
	}
	return members
}

// usersOf returns, for each name that a segment refers to, the type of that
// segment. A snapshot, for one, needs blocks that its origin has since freed.
func usersOf(logicals []*section) map[string]string {
	users := map[string]string{}
	for _, l := range logicals {
		for _, segment := range l.sections {
			for key, words := range segment.values {
				for _, word := range words {
					if key != "type" && key != "tags" && (key != "stripes" || segment.text("type") != "striped") {
						users[word] = volume.Printable(cmp.Or(segment.text("type"), "unknown"))
					}
				}
			}
		}
	}
	return users
}

func (g *Group) readLogical(s *section) Logical {
	l := Logical{Name: volume.Printable(s.name)}
	var extents int64
	for _, segment := range s.sections {
		count := segment.number("extent_count")
		if segment.number("start_extent") != extents || count <= 0 || extents+count > (1<<62)/g.extentSize {
			g.doubt(errExtents)
			l.Doubt = errExtents
			break
		}
		extents += count
		if err := g.place(&l, segment, count); err != nil {
			l.Doubt = cmp.Or(l.Doubt, err)
		}
	}
	l.Size = extents * g.extentSize
	if l.Doubt != nil {
		l.Pieces = nil
	} else if status := s.values["status"]; !slices.Contains(status, "VISIBLE") || slices.Contains(status, "LOCKED") {
		l.Doubt = errors.New("it is internal to LVM or is being moved")
	}
	return l
}

// place takes a segment's extents from their members, and fails unless it is linear.
func (g *Group) place(l *Logical, segment *section, count int64) error {
	stripes := segment.values["stripes"] // pairs of a member and its first extent
	width := int64(len(stripes) / 2)
	if kind := segment.text("type"); kind != "striped" || width == 0 {
		return fmt.Errorf("it is an LVM volume of type %s", volume.Printable(kind))
	}
	for i := range width {
		m, first := g.byName[stripes[2*i]], number(stripes[2*i+1])
		if m == nil {
			return errors.New("part of it is not on this disk")
		}
		if first < 0 || first+count/width > m.extents {
			g.doubt(errExtents)
			return errExtents
		}
		start := m.start + first*g.extentSize
		taken := image.Range{Start: start, End: start + count/width*g.extentSize}
		m.taken, l.Home = append(m.taken, taken), cmp.Or(l.Home, m.Physical)
		for piece := range m.dev.Pieces(taken) {
			l.Pieces = append(l.Pieces, piece.Range)
		}
	}
	if width > 1 || segment.number("stripe_count") != 1 {
		return errors.New("it is a striped LVM volume")
	}
	return nil
}

// account counts a member's extents, and makes sure that none is used twice.
func (g *Group) account(m *placed) {
	used, metadata := ranges.Set(m.taken).Bytes(), ranges.Of(slices.Clone(m.areas))
	if ranges.Of(m.taken).Union(metadata).Bytes() != used+metadata.Bytes() {
		g.doubt(errExtents)
	}
	g.Members = append(g.Members, Member{m.Physical, used, max(0, m.extents*g.extentSize-used)})
}
