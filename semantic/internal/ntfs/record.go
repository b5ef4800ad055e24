package ntfs

import (
	"ovc.example/ovc/image"
	"ovc.example/ovc/semantic/internal/volume"
)

const (
	typeAttributeList = 0x20
	typeFileName      = 0x30
	typeVolumeName    = 0x60
	typeVolumeInfo    = 0x70
	typeData          = 0x80
	typeBitmap        = 0xB0
	typeEnd           = 0xFFFFFFFF

	recordInUse  = 0x1
	recordFolder = 0x2

	strideSize         = 512 // of the update sequence, whatever the sector size
	residentHeader     = 24
	nonResidentHeader  = 64
	recordNumberMask   = 1<<48 - 1
	dosNamespace       = 2
	fileNameHeaderSize = 66
)

// record is an entry of the master file table, its attributes' lengths checked.
type record struct {
	number     int64
	raw        volume.LE
	attributes []attribute
}

func (r *record) has(flag int64) bool { return r.raw.U16(0x16)&flag != 0 }

// file returns the number of the record that r extends, or its own.
func (r *record) file() int64 {
	if base := r.raw.I64(0x20); base != 0 {
		return base & recordNumberMask
	}
	return r.number
}

// undoFixups restores the last two bytes of each stride, and reports whether
// all strides come from one write.
func undoFixups(raw volume.LE) bool {
	at, count := int(raw.U16(4)), int(raw.U16(6))
	if count != len(raw)/strideSize+1 || at+2*count > strideSize-2 {
		return false
	}
	for i := 1; i < count; i++ {
		end := i*strideSize - 2
		if raw.U16(end) != raw.U16(at) {
			return false
		}
		copy(raw[end:end+2], raw[at+2*i:])
	}
	return true
}

// load makes r the record in raw, which it changes and keeps.
func (r *record) load(number int64, raw volume.LE) error {
	r.number, r.raw, r.attributes = number, raw, r.attributes[:0]
	if !volume.HasAt(raw, 0, "FILE") || !undoFixups(raw) || raw.U32(0x18) > int64(len(raw)) || raw.U16(0x14) > raw.U32(0x18) {
		return badRecord(number)
	}
	for rest := raw[raw.U16(0x14):raw.U32(0x18)]; len(rest) >= 4; {
		if rest.U32(0) == typeEnd {
			return nil
		}
		if len(rest) < residentHeader || rest.U32(4) < residentHeader || rest.U32(4) > int64(len(rest)) {
			break
		}
		a := attribute{rest[:rest.U32(4)]}
		if !a.fits() {
			break
		}
		r.attributes, rest = append(r.attributes, a), rest[len(a.LE):]
	}
	return badRecord(number)
}

func badRecord(number int64) error {
	return volume.Damaged("record %d of the master file table is bad; run chkdsk", number)
}

// find returns the piece of the unnamed attribute that starts at a cluster of the file.
func (r *record) find(kind, firstCluster int64) (attribute, bool) {
	for _, a := range r.attributes {
		if a.kind() == kind && !a.named() && a.firstCluster() == firstCluster {
			return a, true
		}
	}
	return attribute{}, false
}

// value returns the value of a resident attribute, or nil.
func (r *record) value(kind int64) volume.LE {
	if a, ok := r.find(kind, 0); ok {
		return a.value()
	}
	return nil
}

type attribute struct{ volume.LE }

func (a attribute) kind() int64    { return a.U32(0) }
func (a attribute) resident() bool { return a.LE[8] == 0 }
func (a attribute) named() bool    { return a.LE[9] != 0 }

func (a attribute) fits() bool {
	size := int64(len(a.LE))
	if a.resident() {
		return a.U16(20)+a.U32(16) <= size
	}
	return size >= nonResidentHeader && a.U16(32) <= size
}

func (a attribute) value() volume.LE {
	if !a.resident() {
		return nil
	}
	return a.LE[a.U16(20):][:a.U32(16)]
}

func (a attribute) firstCluster() int64 {
	if a.resident() {
		return 0
	}
	return a.I64(16)
}

// fileName decodes a $FILE_NAME, unless it is the 8.3 alias of another.
func (a attribute) fileName() (parent int64, name volume.LE, ok bool) {
	v := a.value()
	if a.kind() != typeFileName || len(v) < fileNameHeaderSize || v[65] == dosNamespace {
		return 0, nil, false
	}
	return v.I64(0) & recordNumberMask, v[fileNameHeaderSize:min(len(v), fileNameHeaderSize+2*int(v[64]))], true
}

// run is bytes of the volume and their offset in an attribute.
type run struct {
	image.Range
	offset int64
}

// appendRuns decodes the run list of a, leaving out holes, and reports whether it is sound.
func (g geometry) appendRuns(runs []run, a attribute) ([]run, bool) {
	if a.resident() {
		return runs, true
	}
	limit := maxBytes / g.clusterSize
	logical, cluster := a.firstCluster(), int64(0)
	list := a.LE[a.U16(32):]
	for len(list) > 0 && list[0] != 0 {
		countSize, stepSize := int(list[0]&0xF), int(list[0]>>4)
		if countSize > 8 || stepSize > 8 || 1+countSize+stepSize > len(list) {
			return runs, false
		}
		count := signed(list[1:][:countSize])
		if count <= 0 || logical < 0 || count > limit-logical {
			return runs, false
		}
		if stepSize > 0 {
			cluster += signed(list[1+countSize:][:stepSize])
			if cluster < 0 || cluster > g.clusters-count {
				return runs, false
			}
			place := image.Range{Start: cluster * g.clusterSize, End: (cluster + count) * g.clusterSize}
			runs = append(runs, run{place, logical * g.clusterSize})
		}
		logical, list = logical+count, list[1+countSize+stepSize:]
	}
	return runs, logical == a.I64(24)+1
}

func signed(field []byte) int64 {
	var n int64
	for _, b := range field {
		n = int64(uint64(n)>>8) | int64(b)<<56
	}
	return n >> (64 - 8*len(field))
}
