package report

import (
	"fmt"
	"slices"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/overlay"
)

// comparison is how an overlay differs from an older one.
type comparison struct {
	Name    string   `json:"name"`
	Digest  string   `json:"digest"`
	Size    int64    `json:"size"`
	Change  int64    `json:"change"`
	Classes []change `json:"classes"`
	Folders []change `json:"folders"`
	Grew    []change `json:"grew"`
	Shrank  []change `json:"shrank"`
}

type change struct {
	entry
	OldCost int64 `json:"old_cost"`
	Change  int64 `json:"change"`
}

// Against returns a copy of the report with what grew and shrank since old.
func (o *Overlay) Against(old *Overlay) *Overlay {
	result := *o
	now, then := o.content.Info, old.content.Info
	result.content.Remarks = []string{}
	remark := func(text string) { result.content.Remarks = append(result.content.Remarks, text) }

	both := slices.Clone(o.owners)
	renamed := counterparts(then.Images, now.Images)
	for _, e := range old.owners {
		both = append(both, entry{subject: subject{renamed[e.Image], e.Class, e.Name}, oldCost: e.Cost})
	}
	key := func(s subject) subject { return s }
	if lacksNotes(now) {
		remark(noNotesRemark)
	}
	if lacksNotes(now) || lacksNotes(then) {
		remark("Only whole images are compared, since that is all that an overlay without notes tells.")
		key = func(s subject) subject { return subject{Image: s.Image} }
	}
	if !slices.EqualFunc(now.Bases, then.Bases, func(a, b overlay.Identity) bool { return a.Digest == b.Digest }) {
		remark("The two overlays have different bases, which may explain some of the change.")
	}
	both = merge(both, key)
	named := filter(both, func(e entry) bool { return e.Class != "" })
	result.content.Against = &comparison{
		Name: old.content.Name, Digest: then.Digest, Size: then.Size, Change: now.Size - then.Size,
		Classes: changesOf(classesOf(both)),
		Folders: changesOf(foldersOf(both)),
		Grew:    changesOf(filter(named, func(e entry) bool { return e.Cost > e.oldCost })),
		Shrank:  changesOf(filter(named, func(e entry) bool { return e.Cost < e.oldCost })),
	}
	return &result
}

// counterparts gives each old image's name in the new overlay. A disk or memory
// image is often named for its version, so the only one of its role matches by role.
func counterparts(old, current []overlay.Image) map[string]string {
	byRole := func(images []overlay.Image) map[string][]string {
		names := map[string][]string{}
		for _, img := range images {
			names[img.Role] = append(names[img.Role], img.Name)
		}
		return names
	}
	then, now, renamed := byRole(old), byRole(current), map[string]string{}
	for _, img := range old {
		renamed[img.Name] = img.Name
		if img.Role != format.Attachment.String() && len(then[img.Role]) == 1 && len(now[img.Role]) == 1 {
			renamed[img.Name] = now[img.Role][0]
		}
	}
	return renamed
}

func changesOf(entries []entry) []change {
	changes := []change{}
	for _, e := range costliest(entries) {
		changes = append(changes, change{entry: e, OldCost: e.oldCost, Change: e.Cost - e.oldCost})
	}
	return changes
}

// verdict says how the size moved, in words that the old overlay's name can follow.
func (c *comparison) verdict() string {
	if c.Change == 0 {
		return "the same size as"
	}
	amount, direction := c.Change, "larger"
	if amount < 0 {
		amount, direction = -amount, "smaller"
	}
	return fmt.Sprintf("%s (%s) %s than the %s of", display.Bytes(amount), display.Share(amount, c.Size), direction, display.Bytes(c.Size))
}

// changeList is a titled list of changes.
type changeList struct {
	title   string
	changes []change
}

// lists returns none for a nil comparison.
func (c *comparison) lists() []changeList {
	if c == nil {
		return nil
	}
	return []changeList{{"Grew", c.Grew}, {"Shrank", c.Shrank}, {"Change by class", c.Classes}, {"Change by folder", c.Folders}}
}

func (l changeList) table() table {
	t := table{title: l.title, columns: []column{{"change", number}, {"was", number}, {"now", number}, {"image", name}, {"what", name}}}
	for _, c := range l.changes {
		t.add(signed(c.Change), display.Bytes(c.OldCost), display.Bytes(c.Cost), c.Image, c.label())
	}
	return t
}
