package signature

import "ovc.example/ovc/semantic/internal/volume"

const (
	// MaxPageSize is how much of a swap area Hibernated and SwapPageSize look at.
	MaxPageSize = 64 << 10
	minPageSize = 4 << 10

	swapMagicSize = 10
	tuxOnIceMagic = "\xed\xc3\x02\xe9\x98\x56\xe5\x0c"
)

// SwapPageSize returns the page size of the idle swap area that starts with
// head, or 0 if it is none.
func SwapPageSize(head []byte) int { return pageEndingIn(head, "SWAPSPACE2") }

// Hibernated reports whether head starts a swap area or swap file that holds
// the memory of a hibernated Linux.
func Hibernated(head []byte) bool {
	return volume.HasAt(head, 0, tuxOnIceMagic) ||
		pageEndingIn(head, "S1SUSPEND", "S2SUSPEND", "ULSUSPEND", "LINHIB0001") != 0
}

func pageEndingIn(head []byte, magics ...string) int {
	for size := minPageSize; size <= MaxPageSize; size *= 2 {
		for _, magic := range magics {
			if volume.HasAt(head, size-swapMagicSize, magic) {
				return size
			}
		}
	}
	return 0
}

// HiberfilName is the file in the root folder where Windows hibernates.
const HiberfilName = "hiberfil.sys"

// HiberfilLive reports whether Windows may resume from a hiberfil.sys that
// starts with head. Only the two marks of a spent file say no.
func HiberfilLive(head []byte) bool {
	return !volume.Filled(head[:min(4, len(head))], 0) && !volume.HasAt(head, 0, "wake") && !volume.HasAt(head, 0, "WAKE")
}
