package linux

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"ovc.example/ovc/memscan/internal/census"
	"ovc.example/ovc/memscan/internal/paging"
)

// Kernel is a Linux kernel whose memory manager holds together. Its methods are
// safe for concurrent use.
type Kernel struct {
	// Census has the class of every page. Its free pages are proven free.
	Census *census.Census

	// Kept says why some free pages are not among them.
	Kept []string

	space  *paging.Space
	memmap *memmap
	fields fields   // empty without BTF
	owners sync.Map // ownerKey to owner

	slabCacheAt uint64
}

// open reads the kernel in space. textOffsets are the places of its VMCOREINFO.
func open(ctx context.Context, space *paging.Space, info *coreInfo, sectionBits uint64, textOffsets []int64) (*Kernel, error) {
	page, zoneShape := pageFormatOf(info), zoneFormatOf(info)
	if info.err != nil {
		return nil, info.err
	}
	m, err := readMemmap(space, info, page, sectionBits)
	if err != nil {
		return nil, err
	}
	nodes, err := readNodes(ctx, m, info, zoneShape)
	if err != nil {
		return nil, err
	}
	if !m.fits(nodes.startPFN, nodes.endPFN) {
		return nil, fmt.Errorf("its RAM ends at address %#x, which does not fit an image of %d bytes",
			nodes.endPFN<<m.shift, space.Layout.Size)
	}
	k := &Kernel{space: space, memmap: m}
	if !slices.ContainsFunc(textOffsets, k.heldByKernel) {
		return nil, stale("its VMCOREINFO is only a copy")
	}
	if err := k.classify(ctx); err != nil {
		return nil, err
	}
	for _, zone := range nodes.zones {
		if err := k.freeBuddies(zoneShape, zone); err != nil {
			return nil, err
		}
	}
	if err := k.useSymbols(info, zoneShape, nodes.zones); err != nil {
		return nil, err
	}
	k.slabCacheAt = k.slabCacheOffset(info)
	k.Census.Replace(unreferenced, census.Kernel)
	return k, nil
}

// heldByKernel reports whether the kernel has allocated a page for itself, as it
// does for its VMCOREINFO. A file, a process or a nested guest may hold a copy.
func (k *Kernel) heldByKernel(off int64) bool {
	head, _, err := k.memmap.headOf(k.memmap.pfnAt(off))
	return err == nil && k.memmap.page.classOf(head) == census.Kernel
}

// useSymbols does what takes the kernel's symbols and types. Lacking them is no
// error: fewer pages are proven free.
func (k *Kernel) useSymbols(info *coreInfo, shape zoneFormat, zones []uint64) error {
	symbols, err := readSymbols(k.space, info)
	if err == nil {
		if err := k.checkRunning(symbols); err != nil {
			return err
		}
		k.fields, err = readFields(k.space, info, symbols)
	}
	if err == nil {
		err = k.freePerCPU(symbols, shape, zones)
	}
	if err != nil {
		k.keep("pages on the per-CPU free lists are kept: " + err.Error())
	}
	return nil
}

// checkRunning refuses a kernel that has shut down. Its structures stay whole
// while firmware and a boot loader fill the pages that it left free.
func (k *Kernel) checkRunning(symbols symbols) error {
	const running = 3 // SYSTEM_RUNNING, in all kernels whose symbols can be found
	address, ok := symbols["system_state"]
	if !ok {
		return nil
	}
	if c := k.space.Cursor(); c.U32(address) != running {
		return errors.New("it is starting, asleep or shut down, so something else may be using its free pages")
	}
	return nil
}

func (k *Kernel) keep(reason string) {
	if !slices.Contains(k.Kept, reason) {
		k.Kept = append(k.Kept, reason)
	}
}
