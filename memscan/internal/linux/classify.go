package linux

import (
	"context"

	"ovc.example/ovc/memscan/internal/census"
)

// classify fills the census from the array of struct page. It frees nothing.
func (k *Kernel) classify(ctx context.Context) error {
	m := k.memmap
	k.Census = census.New(k.space.RAM.Size(), m.shift)
	var head uint64 // the last page that was not a tail
	var headClass census.Class
	err := m.each(ctx, func(pfn uint64, p page) {
		class := census.Kernel
		switch {
		case !p.isTail():
			class = m.page.classOf(p)
			head, headClass = m.addressOf(pfn), class
		case p.head-1 == head && headClass != unreferenced:
			class = headClass
		case p.head-1 != head:
			// Large hugetlb pages share descriptors, so that tails can look like heads.
			if first, _, err := m.headOf(pfn); err == nil && first.refcount != 0 {
				class = m.page.classOf(first)
			}
		}
		census.Fill(k.classesOf(pfn, 1), class)
	})
	if err != nil {
		return err
	}
	return k.markPageArray()
}

// classesOf returns the census entries of count pages, or nil if any is not in
// the image.
func (k *Kernel) classesOf(pfn, count uint64) []census.Class {
	off, ok := k.memmap.offsetOf(pfn, count)
	if !ok {
		return nil
	}
	return k.Census.Pages(off, count<<k.memmap.shift)
}

// markPageArray classes the pages that hold the array itself.
func (k *Kernel) markPageArray() error {
	m := k.memmap
	for _, first := range m.sections {
		at := m.addressOf(first)
		for left := int(m.sectionSize * m.page.size); left > 0; {
			off, n, err := k.space.Locate(at, left)
			if err != nil {
				return stale("the array of pages: %w", err)
			}
			census.Fill(k.Census.Pages(off, max(uint64(n), 1<<m.shift)), census.PageArray)
			at, left = at+uint64(n), left-n
		}
	}
	return nil
}
