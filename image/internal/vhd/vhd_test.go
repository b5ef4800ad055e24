package vhd

import (
	"bytes"
	"testing"

	"ovc.example/ovc/image/internal/layer/layertest"
)

// sealed returns content with the checksums that a fuzzer would not find.
func sealed(content []byte) []byte {
	content = bytes.Clone(content)
	if len(content) >= 2*sectorSize+headerLength {
		for _, footer := range [][]byte{content[:sectorSize], content[len(content)-sectorSize:]} {
			be.PutUint32(footer[atChecksum:], checksum(footer, atChecksum))
		}
		header := content[sectorSize:][:headerLength]
		be.PutUint32(header[atHeaderChecksum:], checksum(header, atHeaderChecksum))
	}
	return content
}

func FuzzOpen(f *testing.F) {
	dynamic := layertest.Made(f, "vpc", "force_size=on", "write 0 512")[:4096]
	be.PutUint32(dynamic[sectorSize+atBlockSize:], 1024)
	be.PutUint64(dynamic[atSize:], 4*1024)
	fixed := layertest.Made(f, "vpc", "force_size=on,subformat=fixed")
	fixed = fixed[len(fixed)-2048:]
	be.PutUint64(fixed[1536+atSize:], 1536)
	for _, seed := range [][]byte{dynamic, fixed} {
		if _, err := Open(layertest.File(sealed(seed))); err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if disk, err := Open(layertest.File(sealed(content))); err == nil {
			layertest.Walk(t, disk)
		}
	})
}
