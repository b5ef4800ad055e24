//go:build linux || darwin || freebsd

package image

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// seekData returns the first allocated range at or after off, io.EOF when there
// is none, or errors.ErrUnsupported. It moves the file's position, which nothing
// relies on, so concurrent calls are safe.
func seekData(file *os.File, off int64) (data Range, err error) {
	if data.Start, err = file.Seek(off, unix.SEEK_DATA); err == nil {
		data.End, err = file.Seek(data.Start, unix.SEEK_HOLE)
	}
	switch {
	case errors.Is(err, unix.ENXIO):
		err = io.EOF
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.ENOTTY):
		err = errors.ErrUnsupported
	}
	return data, err
}
