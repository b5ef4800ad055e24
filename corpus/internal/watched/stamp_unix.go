//go:build unix

package watched

import (
	"os"

	"golang.org/x/sys/unix"
)

// StampAt returns the stamp of the file at path.
func StampAt(path string) (Stamp, error) {
	var stat unix.Stat_t
	return stampFrom(path, unix.Stat(path, &stat), &stat)
}

// stampOf allocates nothing, since it follows every read that is served.
func stampOf(file *os.File) (Stamp, error) {
	var stat unix.Stat_t
	return stampFrom(file.Name(), unix.Fstat(int(file.Fd()), &stat), &stat)
}

// stampFrom leaves out the device's number, which need not survive a reboot.
func stampFrom(path string, err error, stat *unix.Stat_t) (Stamp, error) {
	if err != nil {
		return Stamp{}, &os.PathError{Op: "stat", Path: path, Err: err}
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return Stamp{Path: path}, nil
	}
	return Stamp{Path: path, Size: stat.Size, Inode: int64(stat.Ino), Modified: stat.Mtim.Nano(), Changed: stat.Ctim.Nano()}, nil
}
