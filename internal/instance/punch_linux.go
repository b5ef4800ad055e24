package instance

import (
	"os"

	"golang.org/x/sys/unix"
)

// punchHole frees a range of a file if it can. Only space depends on it.
func punchHole(file *os.File, off, length int64) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.Fallocate(int(fd), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
		})
	}
}
