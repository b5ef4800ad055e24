package format

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"ovc.example/ovc/internal/wire"
)

// The index's sections, in the order in which they must come.
const (
	basesSection = iota + 1
	segmentsSection
	imagesSection
	notesSection
	parentSection
)

// UsableLocation reports whether a parent's location can be recorded.
func UsableLocation(location string) bool { return len(location) <= 4096 && printable(location) }

// CheckName returns an error unless name is one path element that prints safely.
func CheckName(name string) error {
	if name == "" || name == "." || name == ".." || len(name) > MaxNameLength ||
		strings.ContainsAny(name, `/\`) || !printable(name) {
		return fmt.Errorf("%q cannot name an image: a name is 1 to %d bytes of UTF-8 with no slash, backslash or control character", name, MaxNameLength)
	}
	return nil
}

func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

func (x *Index) marshalSections() []byte {
	var all wire.Writer
	section := func(tag int, fill func(w *wire.Writer)) {
		var body wire.Writer
		fill(&body)
		all.Count(tag)
		all.Block(body)
	}
	section(basesSection, func(w *wire.Writer) {
		w.Count(len(x.Bases))
		for _, base := range x.Bases {
			base.Marshal(w)
		}
	})
	section(segmentsSection, func(w *wire.Writer) {
		w.Count(len(x.Segments))
		w.Count(x.Hot)
		for _, s := range x.Segments {
			w.Size(s.Size)
			s.marshal(w)
		}
	})
	section(imagesSection, func(w *wire.Writer) {
		w.Count(len(x.Images))
		for _, img := range x.Images {
			img.Marshal(w)
			w.Count(img.Base + 1)
			img.Map.marshal(w)
		}
	})
	if x.Notes.Packed > 0 {
		section(notesSection, x.Notes.marshal)
	}
	if x.Parent != nil {
		section(parentSection, func(w *wire.Writer) {
			w.Raw(x.Parent.Digest[:])
			w.Block([]byte(x.Parent.Location))
		})
	}
	return all
}

func (x *Index) readSections(data []byte) error {
	r := wire.NewReader(data)
	for last := int64(0); r.Len() > 0; {
		tag, body := r.Number(wire.MaxSize), r.Section()
		if tag <= last {
			r.Fail("its sections are out of order")
		}
		last = tag
		switch tag {
		case basesSection:
			for range body.Count(MaxImages) {
				x.Bases = append(x.Bases, ReadIdentity(body))
			}
		case segmentsSection:
			x.readSegments(body)
		case imagesSection:
			x.readImages(body)
		case notesSection:
			x.Notes = readBlob(body, MaxNotesSize)
		case parentSection:
			x.Parent = &Parent{Digest: readDigest(body), Location: string(body.Block())}
			if !UsableLocation(x.Parent.Location) {
				r.Fail("the parent's location is too long or not text")
			}
		default:
			continue // A section that a reader must know comes with a feature bit.
		}
		body.End()
	}
	if x.Snapshot() && x.Parent == nil {
		r.Fail("it is a snapshot with no parent")
	}
	if len(x.Images) == 0 {
		r.Fail("it lists no image")
	}
	if r.Err() == nil && !PlacesOf(x.Images, Stored).tile(x.StoreSize()) {
		r.Fail("the maps do not use each stored byte once")
	}
	return r.Err()
}

func (x *Index) readSegments(r *wire.Reader) {
	count := r.Count(min(MaxSegments, r.Len()/len(Digest{})))
	x.Hot = r.Count(count)
	x.Segments = make([]Segment, 0, count)
	for range count {
		s := Segment{Start: x.StoreSize(), Size: r.Size(MaxSegmentSize)}
		s.Blob = readBlob(r, MaxPackedSize)
		if s.Size == 0 {
			r.Fail("a segment is empty")
			return
		}
		x.Segments = append(x.Segments, s)
	}
}

func (x *Index) readImages(r *wire.Reader) {
	room, names := MaxExtents, map[string]bool{}
	for range r.Count(MaxImages) {
		img := Image{Identity: ReadIdentity(r), Base: r.Count(len(x.Bases)) - 1}
		if names[img.Name] {
			r.Fail(fmt.Sprintf("two images are named %q", img.Name))
		}
		names[img.Name] = true
		x.readMap(r, &img, room)
		room -= len(img.Map)
		x.Images = append(x.Images, img)
	}
}

// Marshal appends the identity to w.
func (id Identity) Marshal(w *wire.Writer) {
	w.Count(int(id.Role))
	w.Block([]byte(id.Name))
	w.Size(id.Size)
	w.Raw(id.Digest[:])
}

// ReadIdentity reads what Identity.Marshal wrote.
func ReadIdentity(r *wire.Reader) Identity {
	id := Identity{Role: Role(r.Count(int(Attachment)))}
	id.Name = string(r.Raw(r.Count(MaxNameLength)))
	id.Size, id.Digest = r.Size(wire.MaxSize), readDigest(r)
	if err := CheckName(id.Name); err != nil {
		r.Fail(err.Error())
	}
	return id
}

func (b Blob) marshal(w *wire.Writer) {
	w.Number(b.Packed)
	w.Raw(b.Digest[:])
}

func readBlob(r *wire.Reader, limit int64) Blob {
	return Blob{Packed: r.Number(limit), Digest: readDigest(r)}
}

func readDigest(r *wire.Reader) (digest Digest) {
	copy(digest[:], r.Raw(len(digest)))
	return digest
}
