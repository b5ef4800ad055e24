package image

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"ovc.example/ovc/image/internal/unpack"
	"ovc.example/ovc/internal/atomicfile"
	"ovc.example/ovc/internal/progress"
)

// maxUnpacked bounds the content of a compressed file, zeros included.
const maxUnpacked = 4 << 40

// unpack makes a gzip, xz or zstd file read as its content, and leaves any other
// as it is. The path and the info stay those of the real file. Whatever the
// result, the caller closes r.file.
func (r *rawFile) unpack(ctx context.Context, report progress.Func) error {
	head := make([]byte, min(r.size, unpack.MagicLength))
	if _, err := r.ReadAt(head, 0); err != nil {
		return err
	}
	compression := unpack.Detect(head)
	if compression == "" {
		return nil
	}
	job := unpackJob{ctx: ctx, packed: io.NewSectionReader(r, 0, r.size), path: r.path, rawHint: r.rawHint()}
	if err := ctx.Err(); err != nil {
		return err
	}
	job.advance = report.Stage("unpacking "+filepath.Base(r.path), r.size)
	size, err := job.run(compression)
	if changed := r.checkUnchanged(); changed != nil && ctx.Err() == nil {
		err = changed
	}
	if err != nil {
		_ = job.scratch.Close()
		return err
	}
	packed := r.file
	r.file, r.size, r.compression = job.scratch, size, compression
	return packed.Close()
}

// checkUnchanged lets callers take the state of the path after Open for that of
// the content, however long ago the unpacking began.
func (r *rawFile) checkUnchanged() error {
	now, err := os.Stat(r.path)
	if err == nil && (!os.SameFile(now, r.info) || now.Size() != r.info.Size() || !now.ModTime().Equal(r.info.ModTime())) {
		return fmt.Errorf("%s changed while it was being unpacked; stop what is writing to it and try again", r.path)
	}
	return err
}

// unpackJob is the source and the destination of one unpacking.
type unpackJob struct {
	ctx     context.Context
	path    string
	rawHint string
	packed  io.Reader
	advance func(bytes int64)
	scratch *os.File
}

func (j *unpackJob) run(compression string) (size int64, err error) {
	scratch, err := atomicfile.Scratch(os.TempDir())
	if err != nil {
		return 0, j.scratchError(err)
	}
	j.scratch = scratch.File
	size, err = unpack.Sparse(j, j, compression, maxUnpacked)
	switch {
	case err == nil:
		return size, j.scratchError(j.scratch.Truncate(size))
	case errors.Is(err, unpack.ErrDamaged):
		return 0, fmt.Errorf("%s is in %s format, but %w; copy it again %s", j.path, compression, err, j.rawHint)
	case errors.Is(err, unpack.ErrTooLarge):
		err = fmt.Errorf("it unpacks to more than %d TiB", maxUnpacked>>40)
	case !errors.Is(err, unpack.ErrUnsupported):
		return 0, err
	}
	return 0, fmt.Errorf("%s is in %s format, but %w; %s", j.path, compression, err, unpackWith(compression).on(&rawFile{path: j.path}))
}

// Read takes little at a time, since a few KiB can stand for a GiB of zeros and
// the context is heeded only here.
func (j *unpackJob) Read(p []byte) (int, error) {
	if err := j.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := j.packed.Read(p[:min(len(p), 8<<10)])
	j.advance(int64(n))
	return n, err
}

func (j *unpackJob) WriteAt(p []byte, off int64) (int, error) {
	n, err := j.scratch.WriteAt(p, off)
	return n, j.scratchError(err)
}

func (j *unpackJob) scratchError(err error) error {
	if err == nil {
		return nil
	}
	// The cause is not wrapped: a missing folder must not pass for a missing image.
	return fmt.Errorf("cannot unpack %s into %s: %v; set %s to a folder with room for its data",
		j.path, os.TempDir(), atomicfile.Cause(err), atomicfile.TempVariable)
}
