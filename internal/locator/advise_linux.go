package locator

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// adviseRandomAccess asks for huge pages, without which nearly every look-up in
// a large table misses the TLB.
func adviseRandomAccess(slots []uint64) {
	const hugePage = 2 << 20
	memory := unsafe.Slice((*byte)(unsafe.Pointer(&slots[0])), len(slots)*8)
	if len(memory) >= 2*hugePage {
		toPage := -uintptr(unsafe.Pointer(&memory[0])) % uintptr(os.Getpagesize())
		_ = unix.Madvise(memory[toPage:], unix.MADV_HUGEPAGE) // Only advice.
	}
}
