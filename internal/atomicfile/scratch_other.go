//go:build !windows

package atomicfile

import (
	"errors"
	"os"
)

// TempVariable is the environment variable that names the folder of temporary files.
const TempVariable = "TMPDIR"

func createVanishing(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// MakeSparse has nothing to do, since files have holes by default.
func MakeSparse(*os.File) {}
