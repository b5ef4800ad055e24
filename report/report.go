// Package report explains an overlay's size, and what the images of a library
// share. docs/report.md and docs/library.md describe each part. The JSON and the
// CSV are for programs; the wording and layout of the other forms may change.
package report

import (
	"bytes"
	"encoding/json"
	"io"

	"ovc.example/ovc/internal/display"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/overlay"
)

// Overlay is the report on one overlay. Whatever the form, names from the guest
// or the file come out as plain text.
type Overlay struct {
	content content
	// owners are all of them, where content has only the costliest.
	owners   []entry
	pictures []picture
}

// content is what every form shows. Its JSON is promised.
type content struct {
	Name      string        `json:"name"`
	Info      *overlay.Info `json:"overlay"`
	Waterfall []step        `json:"waterfall"`
	Classes   []entry       `json:"classes"`
	Folders   []entry       `json:"folders"`
	Files     []entry       `json:"files"`
	Memory    []entry       `json:"memory"`
	Transfers []transfer    `json:"transfers"`
	Against   *comparison   `json:"against,omitempty"`
	// Remarks say what the report lacks, and why.
	Remarks []string `json:"remarks"`
}

const noNotesRemark = "This overlay has no notes, so files, folders, page classes and copied byte ranges are missing. Compile it without --no-notes to see them."

// Read reports on the overlay that r stands at the start of, under the given
// name. It needs no base, decodes no segment, and reads a pipe in one pass.
func Read(r io.Reader, name string, opts overlay.Options) (*Overlay, error) {
	var head bytes.Buffer
	index, err := format.Read(io.TeeReader(r, &head), opts.Digest)
	if err != nil {
		return nil, err
	}
	// All that needs the index comes first, so that it can be freed before it is read again.
	opts.Digest = format.DigestString(index.Digest)
	o := &Overlay{}
	if index.Notes.Packed == 0 {
		o.owners = imageCosts(index)
	}
	for _, img := range index.Images {
		o.pictures = append(o.pictures, pictureOf(img))
	}
	info, err := overlay.Read(rewind(r, &head), opts)
	if err != nil {
		return nil, err
	}
	o.content = content{Name: display.Text(name), Info: info, Waterfall: waterfallOf(info), Transfers: transfersOf(info), Remarks: []string{}}
	if lacksNotes(info) {
		o.content.Remarks = append(o.content.Remarks, noNotesRemark)
	} else {
		o.owners = ownersOf(info)
	}
	o.content.Classes = costliest(classesOf(o.owners))
	o.content.Folders = costliest(foldersOf(o.owners))
	o.content.Files = costliest(filter(o.owners, entry.isFile))
	o.content.Memory = costliest(filter(o.owners, entry.isPages))
	return o, nil
}

// rewind returns r from its start again, given what has been read of it.
func rewind(r io.Reader, consumed *bytes.Buffer) io.Reader {
	if seeker, ok := r.(io.Seeker); ok {
		if _, err := seeker.Seek(-int64(consumed.Len()), io.SeekCurrent); err == nil {
			return r
		}
	}
	return io.MultiReader(consumed, r)
}

// lacksNotes is false for an overlay that stores nothing, which has nothing to note.
func lacksNotes(info *overlay.Info) bool { return info.NotesSize == 0 && info.Sources.Stored > 0 }

// MarshalJSON gives the fields that docs/report.md lists.
func (o *Overlay) MarshalJSON() ([]byte, error) { return json.Marshal(o.content) }

// headline is the report in one sentence.
func (c *content) headline() string {
	launch := launchSize(c.Info)
	return display.Bytes(c.Info.Size) + ", " + display.Share(c.Info.Size, launch) + " of a launch VM of " + display.Bytes(launch)
}
