package linux

import (
	"math/bits"

	"ovc.example/ovc/memscan/internal/paging"
	"ovc.example/ovc/memscan/internal/phys"
)

// arch is what differs between architectures.
type arch struct {
	name        string
	format      paging.Format
	slide       uint64 // a symbol's virtual address less its physical one
	root        uint64 // the physical address of the top page table
	sectionBits uint64 // for kernels that do not state SECTION_SIZE_BITS
	layouts     []phys.Layout
}

// archOf returns false unless info describes an x86-64 or arm64 kernel.
func archOf(info *coreInfo, size int64) (arch, bool) {
	var a arch
	switch {
	case info.has("NUMBER(phys_base)"):
		a = x86(info, size)
	case info.has("NUMBER(kimage_voffset)"):
		a = arm64(info, size)
	default:
		return a, false
	}
	return a, info.err == nil
}

func x86(info *coreInfo, size int64) arch {
	const kernelMap = 0xffffffff80000000
	levels := uint(4)
	if info.numberOr("NUMBER(pgtable_l5_enabled)", 0) != 0 {
		levels = 5
	}
	slide := kernelMap - info.number("NUMBER(phys_base)")
	return arch{
		name:        "x86-64",
		format:      paging.X86(levels, info.numberOr("NUMBER(sme_mask)", 0)),
		slide:       slide,
		root:        info.symbol("init_top_pgt") - slide,
		sectionBits: 27,
		layouts:     phys.PCLayouts(size),
	}
}

func arm64(info *coreInfo, size int64) arch {
	pageSize := info.number("PAGESIZE")
	if pageSize != 4<<10 && pageSize != 16<<10 && pageSize != 64<<10 {
		info.reject("PAGESIZE")
	}
	// A kernel built for 52 bits uses fewer on a processor that lacks them. That
	// takes a level off the tables, except with 64 KiB pages.
	addressBits := info.within("NUMBER(VA_BITS)", 36, 52)
	if addressBits == 52 && pageSize != 64<<10 {
		addressBits = 64 - info.within("NUMBER(TCR_EL1_T1SZ)", 12, 28)
	}
	slide := info.number("NUMBER(kimage_voffset)")
	root := info.symbol("swapper_pg_dir") - slide
	return arch{
		name:        "arm64",
		format:      paging.ARM64(uint(bits.TrailingZeros64(pageSize)), uint(addressBits)),
		slide:       slide,
		root:        root,
		sectionBits: 30,
		layouts:     phys.FlatLayouts(size, root),
	}
}

// present reports whether the kernel that info describes has its image in space:
// its page tables map its text to where it was loaded, and it has that release.
// A kernel from before a reboot may still pass.
func (a *arch) present(info *coreInfo, space *paging.Space) bool {
	const utsField = 65 // sysname, nodename and release are this long
	text := info.symbol("_stext")
	if address, _, err := space.Translate(text); err != nil || address != text-a.slide {
		return false
	}
	// Until the offset was stated, a 4-byte reference count came first.
	name := info.symbol("init_uts_ns") + info.numberOr("OFFSET(uts_namespace.name)", 4)
	c := space.Cursor()
	return c.String(name, utsField) == "Linux" && c.String(name+2*utsField, utsField) == info.release()
}
