package atomicfile

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

func openUnnamed(dir string, mode os.FileMode) (*os.File, error) {
	// linkUnnamed needs /proc.
	if _, err := os.Stat("/proc/self/fd"); err != nil {
		return nil, err
	}
	return os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, mode)
}

func linkUnnamed(file *os.File, path string) error {
	self := "/proc/self/fd/" + strconv.Itoa(int(file.Fd()))
	return unix.Linkat(unix.AT_FDCWD, self, unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
}

// StartWriteback asks the kernel to begin writing a range out, so that the
// final sync has less to wait for.
func (f *File) StartWriteback(off, length int64) {
	_ = unix.SyncFileRange(int(f.Fd()), off, length, unix.SYNC_FILE_RANGE_WRITE) // Sync reports failures.
}
