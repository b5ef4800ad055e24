package locator

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// allocate gives t its slots. A large table is mapped apart from Go's heap, so
// that it gets huge pages before it is first touched: without them, faults and
// TLB misses cost more than all else. Such slots live only as long as t does.
func (t *Table) allocate(count int64) {
	const large = 4 << 20
	if count*8 >= large {
		if memory, err := unix.Mmap(-1, 0, int(count*8), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON); err == nil {
			_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // Only advice.
			t.slots = unsafe.Slice((*uint64)(unsafe.Pointer(&memory[0])), count)
			runtime.AddCleanup(t, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
			return
		}
	}
	t.slots = make([]uint64, count)
}
