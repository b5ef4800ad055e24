package vdi

import (
	"testing"

	"ovc.example/ovc/image/internal/layer/layertest"
)

func FuzzOpen(f *testing.F) {
	// Blocks of one sector keep the seed small.
	seed := layertest.Made(f, "vdi", "static=off", "write 0 512", "write 3M 512")[:2048]
	le.PutUint32(seed[atBlockSize:], 512)
	le.PutUint64(seed[atSize:], 8*512)
	if _, err := Open(layertest.File(seed)); err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, content []byte) {
		if disk, err := Open(layertest.File(content)); err == nil {
			layertest.Walk(t, disk)
		}
	})
}
