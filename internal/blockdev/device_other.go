//go:build !linux

package blockdev

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

func claim(path string, _ []fs.FileInfo) (*os.File, error) {
	return nil, fmt.Errorf("%s is a block device, which ovc writes only on Linux; write a file and copy it there", path)
}

func zeroOut(*os.File, int64, int64) error { return errors.ErrUnsupported }

func dropCache(*os.File) error { return errors.ErrUnsupported }
