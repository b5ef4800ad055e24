package linux

import "errors"

const (
	maxCPUs = 8192

	// A CPU has a list for each of three migration types and each order from 0
	// to 3. Up to three more hold huge pages.
	listsPerOrder = 3
	smallLists    = 4 * listsPerOrder
	maxHugeLists  = 3
)

// freePerCPU frees the pages that each CPU holds ready for each zone.
func (k *Kernel) freePerCPU(symbols symbols, shape zoneFormat, zones []uint64) error {
	offsets, haveOffsets := symbols["__per_cpu_offset"]
	cpuCountAt, haveCount := symbols["nr_cpu_ids"]
	if !haveOffsets || !haveCount || !k.fields.has(zonePageset, pagesetLists, pagesetCount) {
		return errors.New("the kernel's symbols and BTF do not locate them")
	}
	c := k.space.Cursor()
	cpus := uint64(c.U32(cpuCountAt))
	if n := k.fields[pagesetLists].Length; cpus > maxCPUs || n < smallLists || n > smallLists+maxHugeLists {
		return errors.New("the kernel arranges them in an unknown way")
	}
	for cpu := range cpus {
		for _, zone := range zones {
			pageset := c.U64(zone+k.fields.at(zonePageset)) + c.U64(offsets+8*cpu)
			if c.Err != nil {
				return c.Err
			}
			if !k.freePageset(pageset, shape.orders) {
				k.keep("the pages on one CPU's free lists are kept: the guest stopped while changing them")
			}
		}
	}
	return nil
}

// freePageset frees the pages in one struct per_cpu_pages, or none of them.
// Blocks there do not record their order, which follows from the list that they
// are on. The kernel's own count of the pages is the proof of that reading.
func (k *Kernel) freePageset(pageset, orders uint64) bool {
	lists := make([][]uint64, k.fields[pagesetLists].Length)
	var pages uint64
	for i := range lists {
		order := k.orderOfList(i)
		blocks, ok := k.walk(freeList{head: pageset + k.fields.at(pagesetLists) + uint64(i)*listHeadSize, order: order})
		if !ok || len(blocks) > 0 && order >= orders {
			return false
		}
		lists[i] = blocks
		pages += uint64(len(blocks)) << order
	}
	c := k.space.Cursor()
	if uint64(c.U32(pageset+k.fields.at(pagesetCount))) != pages || c.Err != nil {
		return false
	}
	for i, blocks := range lists {
		k.free(blocks, k.orderOfList(i))
	}
	return true
}

func (k *Kernel) orderOfList(i int) uint64 {
	if i < smallLists {
		return uint64(i / listsPerOrder)
	}
	return uint64(k.memmap.shift) - 3 // a huge page is what one page table maps
}
