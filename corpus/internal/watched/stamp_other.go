//go:build !unix

package watched

import "os"

// StampAt returns the stamp of the file at path.
func StampAt(path string) (Stamp, error) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return Stamp{Path: path}, err
	}
	return Stamp{Path: path, Size: info.Size(), Modified: info.ModTime().UnixNano()}, nil
}

func stampOf(file *os.File) (Stamp, error) { return StampAt(file.Name()) }
