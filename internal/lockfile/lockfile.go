// Package lockfile is a lock between processes that the system frees when its holder dies.
package lockfile

import (
	"errors"
	"io"
	"os"
)

// Try takes the lock at path, and creates the file if need be. It returns nil
// if the lock is held already, by this process too. Closing the result frees it.
func Try(path string) (io.Closer, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	if taken, err := Take(file, false); !taken {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
