package phys

const (
	// HighStart is where RAM goes on after the PCI hole.
	HighStart = 1 << 32

	// Step is the alignment of the starts of RAM and of the hole that are tried.
	Step = 16 << 20
)

// Layout says where the bytes of an image lie in the guest's physical address
// space. An image does not record it, so a parser tries each candidate and
// keeps the one that the guest's own tables confirm.
type Layout struct {
	Base uint64 // the address of offset 0
	Hole uint64 // the offset from which bytes lie at HighStart; 0 for no hole
	Size uint64
}

// PCLayouts lists the layouts that an x86 image may have, no hole first.
func PCLayouts(size int64) []Layout {
	layouts := []Layout{{Size: uint64(size)}}
	for hole := uint64(HighStart - Step); hole > 0; hole -= Step {
		if hole < uint64(size) {
			layouts = append(layouts, Layout{Hole: hole, Size: uint64(size)})
		}
	}
	return layouts
}

// FlatLayouts lists the layouts without a hole that hold the given address.
func FlatLayouts(size int64, address uint64) []Layout {
	var layouts []Layout
	for below := address % Step; below < uint64(size) && below <= address; below += Step {
		layouts = append(layouts, Layout{Base: address - below, Size: uint64(size)})
	}
	return layouts
}

// Offset returns the file offset of a physical address, and how many bytes
// from there on are adjacent in both. That count is 0 outside the image.
func (l Layout) Offset(address uint64) (off int64, room uint64) {
	at, end := address-l.Base, l.Size
	switch {
	case address < l.Base:
		return 0, 0
	case l.Hole != 0 && address >= HighStart:
		at = address - HighStart + l.Hole
	case l.Hole != 0:
		end = l.Hole
	}
	if at >= end {
		return 0, 0
	}
	return int64(at), end - at
}

// Address is the physical address of a file offset.
func (l Layout) Address(off int64) uint64 {
	if l.Hole != 0 && uint64(off) >= l.Hole {
		return uint64(off) - l.Hole + HighStart
	}
	return l.Base + uint64(off)
}

// End is the address after the last byte of the image.
func (l Layout) End() uint64 { return l.Address(int64(l.Size)) }

// Fits reports whether a guest whose RAM spans start to end has this layout. A
// guest may use less than all of the image, unless its RAM crosses HighStart:
// then only the end of its RAM tells where the hole is.
func (l Layout) Fits(start, end uint64) bool {
	if start < l.Base || start >= end {
		return false
	}
	if l.Hole != 0 || start < HighStart && end > HighStart {
		return end == l.End()
	}
	return end <= l.End()
}
