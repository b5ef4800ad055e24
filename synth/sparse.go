package synth

import (
	"fmt"

	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/chunk"
)

// sparseFile is a new output, in which each byte is written at most once.
type sparseFile struct {
	file *atomicfile.File
	path string
}

func newSparseFile(file *atomicfile.File, output Output) (*sparseFile, error) {
	f := &sparseFile{file: file, path: output.Path}
	return f, f.named(file.Truncate(output.Size))
}

// named puts the file's final name on an error.
func (f *sparseFile) named(err error) error {
	return atomicfile.WriteError(f.path, err)
}

func (f *sparseFile) ReadAt(p []byte, off int64) (int, error) {
	if err := chunk.ReadFull(f.file, p, off); err != nil {
		return 0, fmt.Errorf("reading %s back: %w", f.path, atomicfile.Cause(err))
	}
	return len(p), nil
}

// write writes data at off, but leaves chunks of zeros as holes.
func (f *sparseFile) write(data []byte, off int64) error {
	return f.named(chunk.WriteSparse(f.file, data, off))
}
