package capture

import (
	"errors"
	"io"

	"ovc.example/ovc/image"
	"ovc.example/ovc/internal/atomicfile"
)

// scratchSize is the room that QEMU is told of.
const scratchSize = 1 << 46

// scratch is a temporary file as the disk on which QEMU keeps a snapshot's qcow2.
type scratch struct {
	sink
	firstError
}

func newScratch(outputs *atomicfile.Outputs) (*scratch, error) {
	file, err := outputs.Scratch()
	return &scratch{sink: sink{file: file, path: "a temporary file in " + outputs.Folder()}}, err
}

func (*scratch) Size() int64  { return scratchSize }
func (*scratch) Flush() error { return nil }

func (*scratch) NextData(off int64) (image.Range, error) {
	return image.Range{Start: off, End: max(off, scratchSize)}, nil
}

func (f *scratch) ReadAt(p []byte, off int64) (int, error) {
	n, err := f.file.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		clear(p[n:])
		return len(p), nil
	}
	return n, err
}

func (f *scratch) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.file.WriteAt(p, off)
	f.note(f.named(err))
	return n, err
}

func (f *scratch) Zero(off, length int64) (err error) {
	zeros := make([]byte, min(length, 64<<10))
	for end := off + length; off < end && err == nil; off += int64(len(zeros)) {
		_, err = f.WriteAt(zeros[:min(int64(len(zeros)), end-off)], off)
	}
	return err
}
