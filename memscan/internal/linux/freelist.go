package linux

import "ovc.example/ovc/memscan/internal/census"

const listHeadSize = 16

// freeList is a circular list of free blocks, linked through their first pages.
//
// A page is linked only after its last user has let go and it has been cleared
// or poisoned, and it is unlinked before the next user sees it. So a block on a
// whole list holds nothing, even if a vCPU stopped just as it chose that block.
type freeList struct {
	head  uint64
	order uint64 // a block has 1<<order pages
	buddy bool   // the blocks carry the buddy allocator's mark and their order
}

// walk returns the first PFN of each block. It returns false unless every link
// holds both ways and every block looks free, page by page. Back links also end
// the walk: a cycle that misses the head has an entry with two predecessors.
func (k *Kernel) walk(list freeList) ([]uint64, bool) {
	m := k.memmap
	c := k.space.Cursor()
	at, last := c.U64(list.head), c.U64(list.head+8)
	prev := list.head
	var blocks []uint64
	for at != list.head {
		pfn, ok := m.pfnOf(at - m.page.lru)
		if !ok || pfn%(1<<list.order) != 0 {
			return nil, false
		}
		p, err := m.read(pfn)
		if err != nil || p.prev != prev || (p.kind == m.page.buddyKind) != list.buddy {
			return nil, false
		}
		if list.buddy && p.private != list.order || !allUnreferenced(k.classesOf(pfn, 1<<list.order)) {
			return nil, false
		}
		blocks = append(blocks, pfn)
		prev, at = at, p.next
	}
	return blocks, c.Err == nil && last == prev
}

func allUnreferenced(pages []census.Class) bool {
	for _, class := range pages {
		if class != unreferenced {
			return false
		}
	}
	return len(pages) > 0
}

// free marks the blocks that walk returned.
func (k *Kernel) free(blocks []uint64, order uint64) {
	for _, pfn := range blocks {
		census.Fill(k.classesOf(pfn, 1<<order), census.Free)
	}
}

// zoneFormat is the layout of a zone's free_area array: for each order, a list
// for each migration type and then their total number of blocks.
type zoneFormat struct {
	areasAt, areaSize, listsAt uint64
	orders, lists              uint64
}

func zoneFormatOf(info *coreInfo) zoneFormat {
	f := zoneFormat{
		areasAt: info.offset("zone.free_area"),
		listsAt: info.offset("free_area.free_list"),
		orders:  info.within("LENGTH(zone.free_area)", 1, 20),
		lists:   info.within("LENGTH(free_area.free_list)", 1, 16),
	}
	f.areaSize = info.within("SIZE(free_area)", f.listsAt+f.lists*listHeadSize+8, 1<<12)
	return f
}

// listsOf is the address of a zone's first list of an order.
func (f zoneFormat) listsOf(zone, order uint64) uint64 {
	return zone + f.areasAt + order*f.areaSize + f.listsAt
}

// freeBuddies frees the blocks on a zone's buddy lists.
//
// The zone's lock lets one vCPU at a time change them, a block at a time. A
// stopped guest can therefore have one list half updated, which is kept whole,
// and counts that are off by one. Anything worse is not a stopped guest.
func (k *Kernel) freeBuddies(f zoneFormat, zone uint64) error {
	c := k.space.Cursor()
	broken := 0
	for order := range f.orders {
		lists := f.listsOf(zone, order)
		found, whole := uint64(0), true
		for i := range f.lists {
			blocks, ok := k.walk(freeList{head: lists + i*listHeadSize, order: order, buddy: true})
			if !ok {
				broken, whole = broken+1, false
				continue
			}
			k.free(blocks, order)
			found += uint64(len(blocks))
		}
		counted := c.U64(lists + f.lists*listHeadSize)
		if broken > 1 || c.Err != nil || found > counted+1 || whole && counted > found+1 {
			return stale("the free lists of order %d are broken", order)
		}
	}
	if broken > 0 {
		k.keep("the pages on one of the kernel's free lists are kept: the guest stopped while changing it")
	}
	return nil
}
