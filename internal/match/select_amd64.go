//go:build !purego

package match

import "golang.org/x/sys/cpu"

//go:noescape
func selectAVX512(flags *uint64, data *byte, blocks int, mask, value byte)

// selectAnchors is selectPortably, made faster where it can be.
func selectAnchors(flags []uint64, data []byte, mask byte) {
	if len(flags) == 0 || !cpu.X86.HasAVX512BW {
		selectPortably(flags, data, mask)
		return
	}
	_ = data[len(flags)*blockSize+2]
	selectAVX512(&flags[0], &data[0], len(flags), mask, selectedValue)
}
