//go:build !windows

package image

import (
	"errors"
	"os"
)

// createScratch returns a temporary file that goes when it is closed, or the process dies.
func createScratch() (*os.File, error) {
	file, err := os.CreateTemp("", "ovc-unpacked-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// scratchVariable names the folder of temporary files.
const scratchVariable = "TMPDIR"
