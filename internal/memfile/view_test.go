package memfile_test

import (
	"bytes"
	"testing"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/memfile"
	made "ovc.example/ovc/internal/memfile/memfiletest"
	"ovc.example/ovc/internal/testimage"
)

// dense is a file with no holes that counts how often it is asked for them.
type dense struct {
	testimage.Bytes
	asked int
}

func (d *dense) NextData(off int64) (image.Range, error) {
	d.asked++
	return image.Range{Start: off, End: d.Size()}, nil
}

func TestAFileIsAskedOnceForEachRangeOfData(t *testing.T) {
	ram := testimage.Noise(1, 64*page)
	for off := 0; off < len(ram); off += 2 * page {
		clear(ram[off:][:page])
	}
	file := &dense{Bytes: made.Mapped(ram)}
	layout, err := memfile.Read(t.Context(), file, "")
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(content(t, memfile.RAM(layout, file)), ram) || file.asked != 1 {
		t.Errorf("the RAM differs, or the file was asked %d times", file.asked)
	}
}
