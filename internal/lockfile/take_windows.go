package lockfile

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

// Take locks a file until it is closed, or returns false. Any number may share a lock.
func Take(file *os.File, shared bool) (bool, error) {
	var flags uint32 = windows.LOCKFILE_FAIL_IMMEDIATELY
	if !shared {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err := windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, &windows.Overlapped{})
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return false, nil
	}
	return err == nil, os.NewSyscallError("LockFileEx", err)
}

// RangeLocked is false here, where QEMU locks no bytes of its images.
func RangeLocked(string) bool { return false }
