// Package vmdk reads the guest content of VMware's hosted disks: a sparse or
// stream-optimized file, or a descriptor with flat, sparse and zero extents.
// It opens no file: its caller decides what a descriptor may name.
package vmdk

import (
	"bytes"
	"sort"
	"strings"
	"unicode"

	"ovc.example/ovc/image/internal/layer"
)

// The marks with which binary files begin.
const (
	Magic = "KDMV"
	// ESXi keeps snapshots in these two.
	MagicCOWD     = "COWD"
	MagicSESparse = "\xbe\xba\xfe\xca\x00\x00\x00\x00"
)

const sectorSize = 512

// Opener returns the file that a descriptor names, and the same one for all its names.
type Opener func(name string) (*layer.File, error)

// Open returns the disk in file.
func Open(file *layer.File, openExtent Opener) (layer.Layer, error) {
	head, err := file.Bytes(0, min(file.Size(), 4<<10), "the header")
	switch {
	case err != nil:
		return nil, err
	case bytes.HasPrefix(head, []byte(Magic)):
		return openMonolithic(file)
	case bytes.HasPrefix(head, []byte(MagicCOWD)), bytes.HasPrefix(head, []byte(MagicSESparse)):
		return nil, file.Refused(layer.WrongFile, "is part of an ESXi snapshot; name its descriptor, the small .vmdk beside it")
	case !IsDescriptor(head):
		return nil, file.OtherFormat()
	}
	d, err := readDescriptor(file, 0, file.Size())
	switch {
	case err != nil:
		return nil, err
	case d.strange > 0:
		return nil, file.Damaged("line %d of its descriptor is not understood", d.strange)
	case !d.whole:
		return nil, file.Damaged("its descriptor ends before its list of extents does")
	}
	j := &joiner{file: file, open: openExtent, sparse: map[*layer.File]bool{}, tablesLeft: maxTables}
	for _, e := range d.extents {
		if err := j.add(e); err != nil {
			return nil, err
		}
	}
	return j.parts, nil
}

// openMonolithic takes the size from the header, as QEMU does, and ignores the file
// name in the descriptor, which a rename makes wrong.
func openMonolithic(file *layer.File) (layer.Layer, error) {
	h, err := readHeader(file)
	if err != nil {
		return nil, err
	}
	d, err := readDescriptor(file, h.descriptorAt, h.descriptorLength)
	if err != nil {
		return nil, err
	}
	if len(d.extents) != 1 || h.capacity == 0 && d.extents[0].length != 0 {
		return nil, file.Refused(layer.WrongFile, "is only one extent of a disk; name its descriptor, the small .vmdk beside it")
	}
	tablesLeft := int64(maxTables)
	return openSparse(file, h, &tablesLeft)
}

// joiner opens the extents of a descriptor in turn.
type joiner struct {
	file       *layer.File
	open       Opener
	parts      joined
	sparse     map[*layer.File]bool
	tablesLeft int64
}

func (j *joiner) add(e extent) error {
	start := j.parts.Size()
	switch {
	case e.length < 0 || e.start < 0 || start+e.length > layer.MaxSize:
		return j.file.Refused(layer.Unsupported, "is larger than %d TiB", layer.MaxSize>>40)
	case e.access == "NOACCESS":
		return j.file.Damaged("it allows no access to one of its extents")
	}
	content, err := j.content(e)
	j.parts = append(j.parts, part{content: content, start: start, end: start + e.length})
	return err
}

func (j *joiner) content(e extent) (layer.Layer, error) {
	switch {
	case e.kind == "ZERO":
		return nil, nil
	case e.kind != "FLAT" && e.kind != "VMFS" && e.kind != "SPARSE":
		return nil, j.file.Refused(layer.Unsupported, "has an extent of the type %s", e.kind)
	case e.name == "" || strings.ContainsFunc(e.name, unicode.IsControl):
		return nil, j.file.Damaged("an extent has the unusable name %q", e.name)
	}
	file, err := j.open(e.name)
	if err != nil {
		return nil, err
	}
	if e.kind != "SPARSE" {
		return file.Slice(e.start, e.length)
	}
	h, err := readHeader(file)
	switch {
	case err != nil:
		return nil, err
	case j.sparse[file] || e.start != 0 || h.capacity < e.length:
		return nil, j.file.Damaged("its extent %s is listed twice, or with the wrong size", e.name)
	}
	j.sparse[file] = true
	// A descriptor could otherwise pass off a snapshot as a whole disk.
	if _, err := readDescriptor(file, h.descriptorAt, min(h.descriptorLength, sectorSize)); err != nil {
		return nil, err
	}
	return openSparse(file, h, &j.tablesLeft)
}

// part is an extent at its place in the disk.
type part struct {
	content    layer.Layer // nil for zeros
	start, end int64
}

// joined is extents in a row. It is a Layer.
type joined []part

func (j joined) Size() int64 {
	if len(j) == 0 {
		return 0
	}
	return j[len(j)-1].end
}

func (j joined) partAt(off int64) part {
	return j[sort.Search(len(j), func(i int) bool { return j[i].end > off })]
}

func (j joined) ReadAt(p []byte, off int64) (int, error) {
	for done := 0; done < len(p); {
		at := off + int64(done)
		part := j.partAt(at)
		piece := p[done:][:min(int64(len(p)-done), part.end-at)]
		if part.content == nil {
			clear(piece)
		} else if _, err := part.content.ReadAt(piece, at-part.start); err != nil {
			return done, err
		}
		done += len(piece)
	}
	return len(p), nil
}

func (j joined) Probe(off, length int64) (data bool, n int64, err error) {
	part := j.partAt(off)
	if length = min(length, part.end-off); part.content == nil {
		return false, length, nil
	}
	return part.content.Probe(off-part.start, length)
}
