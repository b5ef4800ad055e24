package main

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for huge pages in the part of the heap that is used next.
// In a VM, the faults of small pages can take a tenth of a short compile.
func preferHugePages() {
	// The advice stays with the addresses, which Go reuses. Nothing touches them here.
	_ = unix.Madvise(make([]byte, 192<<20), unix.MADV_HUGEPAGE)
	runtime.GC()
}
