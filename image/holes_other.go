//go:build !(linux || darwin || freebsd)

package image

import (
	"errors"
	"os"
)

func seekData(*os.File, int64) (Range, error) { return Range{}, errors.ErrUnsupported }
