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
	size int64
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
	start := 0
	for at := 0; at < len(data); {
		end := min(at+chunk.Size-int((off+int64(at))%chunk.Size), len(data))
		if chunk.Zero(data[at:end]) {
			if _, err := f.file.WriteAt(data[start:at], off+int64(start)); err != nil {
				return f.named(err)
			}
			start = end
		}
		at = end
	}
	_, err := f.file.WriteAt(data[start:], off+int64(start))
	return f.named(err)
}
