//go:build !linux

package atomicfile

import (
	"errors"
	"os"
)

func openUnnamed(string, os.FileMode) (*os.File, error) { return nil, errors.ErrUnsupported }

func linkUnnamed(*os.File, string) error { return errors.ErrUnsupported }

// StartWriteback does nothing on this system.
func (*File) StartWriteback(_, _ int64) {}
