// Package windows finds a 64-bit Windows kernel in a RAM image and classes its
// pages from the PFN database.
package windows

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"ovc.example/ovc/memscan/internal/paging"
	"ovc.example/ovc/memscan/internal/phys"
)

// Name is how the kernel is shown.
const Name = "Windows x64"

// The start block is the page from which Windows starts processors.
const (
	startBlockLimit = 1 << 20
	startBlockMask  = 0xffffffffffff00ff
	startBlockMagic = 0x00000001000600e9
	kernelEntryAt   = 0x70
	rootAt          = 0xa0
)

const (
	tableEntries = 512
	kernelHalf   = 0xffff800000000000
)

// ErrAbsent means that the image holds no Windows kernel.
var ErrAbsent = errors.New("no Windows kernel")

// Find reads the Windows kernel in ram. Any error but ErrAbsent means that one
// may be running there.
func Find(ctx context.Context, ram *phys.RAM) (*Kernel, error) {
	var databases []*database
	present := false
	for _, root := range roots(ram) {
		for _, layout := range phys.PCLayouts(ram.Size()) {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			space := &paging.Space{RAM: ram, Layout: layout, Format: paging.X86(4, 0), Root: root}
			self, ok := selfEntry(space)
			if !ok {
				continue
			}
			present = true
			databases = append(databases, findDatabases(space, self)...)
		}
	}
	switch {
	case !present:
		return nil, ErrAbsent
	case len(databases) == 0:
		return nil, errors.New("no PFN database was found that fits the image")
	case len(databases) > 1:
		return nil, errors.New("more than one PFN database fits the image")
	}
	return databases[0].classify(ctx)
}

// roots returns the top page tables that start blocks name.
func roots(ram *phys.RAM) []uint64 {
	le := binary.LittleEndian
	var found []uint64
	var block [rootAt + 8]byte
	for off := int64(phys.PageSize); off < startBlockLimit && ram.ReadBulk(block[:], off) == nil; off += phys.PageSize {
		if le.Uint64(block[:])&startBlockMask != startBlockMagic || le.Uint64(block[kernelEntryAt:]) < kernelHalf {
			continue
		}
		if root := le.Uint64(block[rootAt:]) &^ (phys.PageSize - 1); !slices.Contains(found, root) {
			found = append(found, root)
		}
	}
	return found
}

// selfEntry finds the entry by which the top table maps itself, and with that
// all page tables.
func selfEntry(space *paging.Space) (uint64, bool) {
	for i, frame := range space.Children(space.Root) {
		if i >= tableEntries/2 && frame == space.Root {
			return i, true
		}
	}
	return 0, false
}

// findDatabases tries each GiB of the kernel's half that has page tables. The
// database is at a fixed one before build 14393 and at a random one since.
func findDatabases(space *paging.Space, self uint64) []*database {
	var found []*database
	for i, table := range space.Children(space.Root) {
		if i < tableEntries/2 || i == self {
			continue
		}
		for j := range space.Children(table) {
			for _, format := range entryFormats {
				d := database{space: space, format: format, base: kernelHalf | i<<39 | j<<30, tables: kernelHalf | self<<39}
				if d.describesRoot() && d.fitsLayout() {
					found = append(found, &d)
				}
			}
		}
	}
	return found
}
