package blockdev

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"ovc.example/ovc/internal/lockfile"
)

func claim(path string, inputs []fs.FileInfo) (*os.File, error) {
	// The kernel refuses O_EXCL while a mount, swap, RAID or the device mapper has any part of a device.
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_EXCL, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, errInUse(path)
	}
	if err != nil {
		return nil, err
	}
	if err := checkFree(file, inputs); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func errInUse(path string) error {
	return fmt.Errorf("%s is mounted or in use; unmount it, or stop what uses it", path)
}

func checkFree(file *os.File, inputs []fs.FileInfo) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeDevice {
		return fmt.Errorf("%s is no longer a block device", file.Name())
	}
	own := footprintOf(info)
	for _, input := range inputs {
		if own.overlaps(footprintOf(input)) {
			return fmt.Errorf("%s is or holds the input %s, which is never overwritten; choose another output", file.Name(), input.Name())
		}
	}
	if readOnly, err := unix.IoctlGetUint32(int(file.Fd()), unix.BLKROGET); err == nil && readOnly != 0 {
		return fmt.Errorf("%s is read-only; choose another output", file.Name())
	}
	// QEMU claims nothing, but locks some bytes of each image. This lock also keeps it from starting.
	err = unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) || own.underLoopDevice() || slices.ContainsFunc(own.relatives(), lockfile.RangeLocked) {
		return errInUse(file.Name())
	}
	return nil
}

// zeroOut has the kernel clear whole blocks. On a block device, a punched hole
// is sure to read as zeros, and keeps a thin volume thin.
func zeroOut(file *os.File, off, length int64) error {
	if unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length) == nil {
		return nil
	}
	span := [2]uint64{uint64(off), uint64(length)}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, file.Fd(), unix.BLKZEROOUT, uintptr(unsafe.Pointer(&span))); errno != 0 {
		return errno
	}
	return nil
}

func dropCache(file *os.File) error { return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) }
