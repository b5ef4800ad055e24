package atomicfile

import (
	"os"

	"golang.org/x/sys/windows"
)

// TempVariable is the environment variable that names the folder of temporary files.
const TempVariable = "TMP"

func createVanishing(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.FILE_FLAG_DELETE_ON_CLOSE, 0o600)
}

// MakeSparse keeps a write far into a file from filling all before it.
func MakeSparse(file *os.File) {
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil) // Only space depends on it.
}
