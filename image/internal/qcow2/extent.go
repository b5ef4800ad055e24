package qcow2

import "math/bits"

// Parts of an L2 entry.
const (
	flagZero       = 1 << 0
	flagCompressed = 1 << 62
	subclusters    = 32
)

type kind uint8

const (
	unallocated kind = iota // the backing image shows through
	zero
	stored
	compressed
)

// extent is a stretch of guest bytes that are all kept in one way.
type extent struct {
	kind   kind
	length int64
	host   int64  // where a stored extent begins in the file
	entry  uint64 // the L2 entry of a compressed one
}

// absorb extends e over next, if one read can serve both.
func (e *extent) absorb(next extent) bool {
	if next.kind != e.kind || e.kind == compressed || e.kind == stored && next.host != e.host+e.length {
		return false
	}
	e.length += next.length
	return true
}

// longestExtent is extentAt, carried on across pages of the tables.
func (img *Image) longestExtent(off, limit int64) (extent, error) {
	e, err := img.extentAt(off, limit)
	for err == nil && e.length < limit && e.kind != compressed {
		var next extent
		if next, err = img.extentAt(off+e.length, limit-e.length); err == nil && !e.absorb(next) {
			break
		}
	}
	return e, err
}

// extentAt returns an extent of at most limit bytes that begins at off. It looks
// at one page of a table at most, so its cost is bounded whatever the limit.
func (img *Image) extentAt(off, limit int64) (extent, error) {
	entries, gap, err := img.entriesAt(off)
	if err != nil || gap > 0 {
		return extent{kind: unallocated, length: min(gap, limit)}, err
	}
	var e extent
	for len(entries) > 0 && e.length < limit {
		at := off + e.length
		next, valid := img.decodeEntry(entries, at&(img.clusterSize()-1))
		if !valid {
			return extent{}, img.file.Damaged("the L2 entry for offset %d is invalid", at)
		}
		if e.length == 0 {
			e = next
		} else if !e.absorb(next) {
			break
		}
		if (off+e.length)&(img.clusterSize()-1) == 0 {
			entries = entries[img.entrySize():]
		}
	}
	e.length = min(e.length, limit)
	return e, nil
}

// decodeEntry returns the extent that begins skip bytes into the cluster of the
// first of entries. It ends within that cluster.
func (img *Image) decodeEntry(entries []byte, skip int64) (e extent, valid bool) {
	entry := be.Uint64(entries) &^ flagCopied
	e.length = img.clusterSize() - skip
	if entry&flagCompressed != 0 {
		e.kind, e.entry = compressed, entry
		return e, !img.externalData
	}
	cluster := int64(entry & offsetMask)
	placed := cluster != 0 || img.externalData && be.Uint64(entries)&flagCopied != 0
	allowed := uint64(offsetMask)
	if img.version == 3 && !img.extendedL2 {
		allowed |= flagZero
	}
	if entry&^allowed != 0 || cluster&(img.clusterSize()-1) != 0 {
		return e, false
	}
	e.host = cluster + skip
	switch {
	case img.extendedL2:
		present, zeroed := be.Uint32(entries[12:]), be.Uint32(entries[8:])
		e.kind, e.length = subclusterRun(present, zeroed, img.clusterSize()/subclusters, skip)
		return e, present&zeroed == 0 && (present == 0 || placed)
	case entry&flagZero != 0:
		e.kind = zero
	case placed:
		e.kind = stored
	}
	return e, true
}

// subclusterRun measures the subclusters of one kind that begin skip bytes into
// a cluster. The bitmaps have a bit for each subcluster of the given size.
func subclusterRun(present, zeroed uint32, size, skip int64) (kind, int64) {
	first := skip / size
	k, same := unallocated, ^(present | zeroed)
	if present>>first&1 != 0 {
		k, same = stored, present
	} else if zeroed>>first&1 != 0 {
		k, same = zero, zeroed
	}
	count := int64(bits.TrailingZeros32(^(same >> first)))
	return k, (first+count)*size - skip
}
