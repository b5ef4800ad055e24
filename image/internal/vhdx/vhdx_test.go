package vhdx

import (
	"bytes"
	"testing"

	"ovc.example/ovc/image/internal/layer/layertest"
)

// FuzzOpen varies only the few bytes that matter of a file of 8 MiB or more, and
// supplies the checksums.
func FuzzOpen(f *testing.F) {
	file := layertest.Made(f, "vhdx", "block_size=1M", "write 0 512")
	if _, err := Open(layertest.File(file)); err != nil {
		f.Fatal(err)
	}
	const pieceLength = 192
	pieces := []int{slotSize, 2 * slotSize, 3 * slotSize, mib, 2 * mib, 3 * mib, 3*mib + slotSize}
	var seed []byte
	for _, at := range pieces {
		seed = append(seed, file[at:][:pieceLength]...)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, varied []byte) {
		all := bytes.Clone(seed)
		copy(all, varied)
		for i, at := range pieces {
			copy(file[at:][:pieceLength], all[i*pieceLength:])
		}
		for _, b := range [][]byte{file[slotSize:][:headerLength], file[2*slotSize:][:headerLength], file[3*slotSize:][:slotSize]} {
			le.PutUint32(b[4:], checksum(b))
		}
		if disk, err := Open(layertest.File(file)); err == nil {
			layertest.Walk(t, disk)
		}
	})
}
