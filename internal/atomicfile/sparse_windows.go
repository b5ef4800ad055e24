package atomicfile

import (
	"os"

	"golang.org/x/sys/windows"
)

// MakeSparse keeps a write far into a file from filling all before it.
func MakeSparse(file *os.File) {
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil) // Only space depends on it.
}
